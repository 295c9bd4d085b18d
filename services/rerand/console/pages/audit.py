"""The audit log in sentences, and the files that let anyone check it."""

from fastapi import Response

from rerand.api.dependencies import download
from rerand.audit import actions, routes
from rerand.console.routing import get, post
from rerand.console.visit import PAGE, Visit
from rerand.reports.history import LogFilter, read_log
from rerand.trials.permissions import Permission


def _unfiltered(visit: Visit) -> Response:
    return visit.show("audit", total=0, entries=[])


@get("/audit", Permission.READ_LOG, _unfiltered)
def audit_page(visit: Visit) -> Response:
    wanted = visit.form(LogFilter)
    total, entries = read_log(visit.call, wanted=wanted, offset=visit.offset, limit=PAGE)
    return visit.show("audit", total=total, entries=entries)


@get("/audit.txt", Permission.READ_LOG)
def log_as_text(visit: Visit) -> Response:
    return routes.download_log(visit.call, "text")


@get("/audit.csv", Permission.READ_LOG)
def log_as_csv(visit: Visit) -> Response:
    return routes.download_log(visit.call, "csv")


@get("/audit.jsonl", Permission.READ_LOG)
def log_as_json(visit: Visit) -> Response:
    return routes.download_log(visit.call, "jsonl")


@post("/export", Permission.READ_LOG)
def export(visit: Visit) -> Response:
    return routes.export_bundle(visit.call)


@get("/checkpoint.json", Permission.VIEW)
def checkpoint(visit: Visit) -> Response:
    signed = actions.sign_checkpoint(visit.call)
    name = f"{signed.log}-checkpoint-{signed.length}.json"
    return download([signed.model_dump_json()], "application/json", name)
