"""From a template to a response, with the headers that every page has."""

import re
from collections.abc import Mapping
from functools import cache
from http import HTTPStatus
from importlib.resources import files
from typing import Any

from fastapi import Response

from rerand.core.permissions import Permission
from rerand.features.reports import sentences
from rerand.features.reports.templating import environment, full_stop, stylesheet
from rerand.intake.fault_messages import gathered, renamed
from rerand.record.events import sha256
from rerand.stats.design import Design
from rerand.web.http.subpath import prefix_links

_CONTENT_POLICY = (
    "default-src 'none'; style-src 'self'; script-src 'self'; connect-src 'self'; img-src data:; "
    "form-action 'self'; base-uri 'none'; frame-ancestors 'none'"
)
HEADERS = {
    "Content-Security-Policy": _CONTENT_POLICY,
    "Referrer-Policy": "same-origin",
    "Cross-Origin-Opener-Policy": "same-origin",
}

_RECOVER_COMMAND = re.compile(r"(: see |: | \()`rerand recover[^`]*`\)?")


@cache
def script() -> str:
    return files("rerand.web.console").joinpath("console.js").read_text("utf-8")


def _levels_of(design: Design, column: str) -> list[str]:
    """The choices for a column that is typed in, if it has any."""
    if column == design.site_column:
        return list(design.known_sites or ())
    outcome = design.outcome_columns.get(column)
    if outcome and outcome.kind == "binary":
        return list(outcome.levels or ("no", "yes"))
    for covariate in design.covariates:
        if covariate.name == column:
            return list(covariate.levels or ())
    return []


def _reworded(message: str) -> str:
    """A message in the console's own terms: it has pages for commands, and labels for options."""
    message = _RECOVER_COMMAND.sub("", message)
    message = message.replace("`rerand waiting`", "Waiting list")
    return full_stop(renamed(message, _as_label))


def _as_label(option: str) -> str:
    label = option.replace("_", " ").capitalize()
    return f"“{label}”"


_templates = environment("rerand.web.console")
_templates.filters["reworded"] = _reworded
_templates.globals |= {
    "gathered": gathered,
    "Permission": Permission,
    "levels_of": _levels_of,
    "sentences": sentences,
    "assets_digest": sha256((stylesheet() + script()).encode())[:8],
}


def html(base_path: str, template: str, status: int, /, **context: Any) -> Response:
    page = _templates.get_template(f"{template}.html").render(**context)
    return Response(prefix_links(page, base_path), status, HEADERS, "text/html")


def failure_page(
    base_path: str, status: int, detail: str, headers: Mapping[str, str] | None = None
) -> Response:
    """The page for an error that comes before it is known who is asking."""
    response = html(base_path, "failure", status, title=HTTPStatus(status).phrase, detail=detail)
    response.headers.update(headers or {})
    return response
