"""The stylesheet and the script that every page loads."""

from fastapi import Response

from rerand.features.reports.templating import stylesheet
from rerand.web.console import rendering
from rerand.web.console.requests import PageRequest

_CACHE_FOR_A_YEAR = {"Cache-Control": "max-age=31536000"}
"""This is safe because pages ask for these files by a digest of their content."""


def style(_: PageRequest) -> Response:
    return Response(stylesheet(), headers=_CACHE_FOR_A_YEAR, media_type="text/css")


def script(_: PageRequest) -> Response:
    return Response(rendering.script(), headers=_CACHE_FOR_A_YEAR, media_type="text/javascript")
