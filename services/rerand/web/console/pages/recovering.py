"""After a restore: bringing back the lost cohorts, and saving them beforehand."""

import json
from collections.abc import Iterator
from contextlib import suppress
from typing import Any

from fastapi import Response

from rerand.core.access import TrialRequest
from rerand.core.permissions import Permission
from rerand.errors import NotFound
from rerand.faults import InputError, validated
from rerand.features.recovery import actions, reading
from rerand.features.recovery.actions import present_checkpoint
from rerand.features.recovery.schemas import Recovery, SavedCohort, parse_checkpoint
from rerand.intake.designs import parse_design
from rerand.intake.options import ReadOptions
from rerand.web.console.requests import File, PageRequest
from rerand.web.console.routing import get, post
from rerand.web.http.dependencies import download


@get("/recovery", Permission.MANAGE)
def recovery_page(page: PageRequest) -> Response:
    return page.render("recovery")


@get("/cohorts/saved.jsonl", Permission.MANAGE)
def save(page: PageRequest) -> Response:
    count = page.trial.cohorts
    name = f"{page.trial_request.trial}-cohorts-to-{count}.jsonl"
    return download(list(_saved(page.trial_request, count)), "application/jsonl", name)


@post("/recovery/saved", Permission.MANAGE, recovery_page)
def load(page: PageRequest) -> Response:
    cause, design, cohorts = "That is not a file of saved cohorts", None, []
    for line in filter(bytes.strip, _chosen(page, "saved").data.splitlines()):
        found = {"design": design} | _mapping(line, cause)
        cohorts.append(cohort := validated(SavedCohort, found, cause))
        design = cohort.design
    if not cohorts:
        raise InputError(cause)
    for cohort in cohorts:
        source, receipt = {"subjects": cohort.subjects}, cohort.receipt.model_dump()
        actions.reenter_cohort(
            page.trial_request, source=source, receipt=receipt, design=cohort.design
        )
    return page.redirect("/recovery", "recovered")


@post("/recovery/cohort", Permission.MANAGE, recovery_page)
def reenter(page: PageRequest) -> Response:
    receipt = parse_checkpoint(sent.data) if (sent := page.files.get("receipt")) else None
    design = parse_design(file.data, file.name) if (file := page.files.get("design")) else None
    source = page.form(ReadOptions).upload(_chosen(page, "file").data)
    actions.reenter_cohort(page.trial_request, source=source, receipt=receipt, design=design)
    return page.redirect("/recovery", "recovered")


@post("/recovery/checkpoint", Permission.MANAGE, recovery_page)
def present(page: PageRequest) -> Response:
    present_checkpoint(page.trial_request, parse_checkpoint(_chosen(page, "checkpoint").data))
    return page.redirect("/recovery", "presented")


@post("/recovery", Permission.MANAGE, recovery_page)
def finish(page: PageRequest) -> Response:
    page.require_confirmation()
    actions.resume_enrollment(page.trial_request, recovery=page.form(Recovery))
    return page.redirect("", "resumed")


def _saved(trial_request: TrialRequest, count: int) -> Iterator[str]:
    """A line for each allocated cohort, with its design only where that changes."""
    design = None
    with suppress(NotFound):
        for number in range(1, count + 1):
            cohort = reading.save_cohort(trial_request, number=number)
            same, design = cohort.design == design, cohort.design
            yield cohort.model_dump_json(exclude={"design"} if same else None) + "\n"


def _chosen(page: PageRequest, name: str) -> File:
    if name not in page.files:
        raise InputError("Choose the file first")
    return page.files[name]


def _mapping(data: bytes, cause: str) -> dict[str, Any]:
    with suppress(ValueError, RecursionError):
        if isinstance(found := json.loads(data), dict):
            json.dumps(found, allow_nan=False, ensure_ascii=False).encode()
            return found
    raise InputError(cause)
