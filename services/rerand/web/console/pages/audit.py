"""The audit log in sentences, and the files that let anyone check it."""

from fastapi import Response

from rerand.features.export.reading import sign_checkpoint
from rerand.features.reports.history import LogFilter, read_log
from rerand.web.console.requests import PAGE_SIZE, PageRequest
from rerand.web.http.downloads import download
from rerand.web.routes import export


def audit_page(page: PageRequest) -> Response:
    wanted = page.parse(LogFilter)
    total, entries = read_log(
        page.trial_request, wanted=wanted, offset=page.offset, limit=PAGE_SIZE
    )
    return page.render("audit", total=total, entries=entries)


def empty_audit_page(page: PageRequest) -> Response:
    """The page without events, for when its filter is refused."""
    return page.render("audit", total=0, entries=[])


def log_as_text(page: PageRequest) -> Response:
    return export.download_log(page.trial_request, "text")


def log_as_csv(page: PageRequest) -> Response:
    return export.download_log(page.trial_request, "csv")


def log_as_json(page: PageRequest) -> Response:
    return export.download_log(page.trial_request, "jsonl")


def download_bundle(page: PageRequest) -> Response:
    return export.export_bundle(page.trial_request)


def checkpoint(page: PageRequest) -> Response:
    signed = sign_checkpoint(page.trial_request)
    name = f"{signed.log}-checkpoint-{signed.length}.json"
    return download([signed.model_dump_json()], "application/json", name)
