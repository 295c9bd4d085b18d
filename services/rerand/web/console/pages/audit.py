"""The audit log in sentences, and the files that let anyone check it."""

from fastapi import Response

from rerand.core.permissions import Permission
from rerand.features.export.reading import sign_checkpoint
from rerand.features.reports.history import LogFilter, read_log
from rerand.web.console.requests import PAGE_SIZE, PageRequest
from rerand.web.console.routing import get, post
from rerand.web.http.dependencies import download
from rerand.web.routes import export


def _unfiltered(page: PageRequest) -> Response:
    return page.render("audit", total=0, entries=[])


@get("/audit", Permission.READ_LOG, _unfiltered)
def audit_page(page: PageRequest) -> Response:
    wanted = page.form(LogFilter)
    total, entries = read_log(
        page.trial_request, wanted=wanted, offset=page.offset, limit=PAGE_SIZE
    )
    return page.render("audit", total=total, entries=entries)


@get("/audit.txt", Permission.READ_LOG)
def log_as_text(page: PageRequest) -> Response:
    return export.download_log(page.trial_request, "text")


@get("/audit.csv", Permission.READ_LOG)
def log_as_csv(page: PageRequest) -> Response:
    return export.download_log(page.trial_request, "csv")


@get("/audit.jsonl", Permission.READ_LOG)
def log_as_json(page: PageRequest) -> Response:
    return export.download_log(page.trial_request, "jsonl")


@post("/export", Permission.READ_LOG)
def download_bundle(page: PageRequest) -> Response:
    return export.export_bundle(page.trial_request)


@get("/checkpoint.json", Permission.VIEW)
def checkpoint(page: PageRequest) -> Response:
    signed = sign_checkpoint(page.trial_request)
    name = f"{signed.log}-checkpoint-{signed.length}.json"
    return download([signed.model_dump_json()], "application/json", name)
