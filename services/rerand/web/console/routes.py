"""All of the console's routes. Each module of `pages` adds its own when it is imported."""

import pkgutil
from importlib import import_module

from fastapi import Response

from rerand.features.reports.templating import stylesheet
from rerand.web.console import pages, rendering
from rerand.web.console.requests import PageRequest
from rerand.web.console.routing import Who, get, router

__all__ = ["router"]

_KEPT = {"Cache-Control": "max-age=31536000"}
"""Pages ask for these files by a digest of their content."""

for _module in pkgutil.iter_modules(pages.__path__):
    import_module(f"{pages.__name__}.{_module.name}")


@get("/style.css", Who.ANYONE)
def style(_: PageRequest) -> Response:
    return Response(stylesheet(), headers=_KEPT, media_type="text/css")


@get("/console.js", Who.ANYONE)
def script(_: PageRequest) -> Response:
    return Response(rendering.script(), headers=_KEPT, media_type="text/javascript")
