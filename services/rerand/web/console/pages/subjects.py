"""Finding subjects and putting their records right."""

from itertools import count
from typing import Any
from urllib.parse import urlencode

from fastapi import Response

from rerand import limits
from rerand.core.permissions import Permission
from rerand.errors import NotFound
from rerand.faults import InputError
from rerand.features.reports.outcomes import outcomes_of
from rerand.features.subjects import actions, reading
from rerand.features.subjects.schemas import SubjectChange, SubjectView
from rerand.web.console.requests import PAGE_SIZE, PageRequest
from rerand.web.console.routing import get, post

_MARKS = {
    "withdraw": {"withdrawn": True},
    "reinstate": {"withdrawn": False},
    "in-error": {"randomized_in_error": True},
    "not-in-error": {"randomized_in_error": False},
}


@get("/subjects", Permission.SEE_SUBJECTS)
def subjects_page(page: PageRequest) -> Response:
    search = page.text("search")[: limits.TEXT_LENGTH]
    found = reading.list_subjects(
        page.trial_request, search=search, offset=page.offset, limit=PAGE_SIZE
    )
    return page.render("subjects", listing=found)


@get("/subject", Permission.SEE_SUBJECTS)
def subject_page(page: PageRequest) -> Response:
    subject = _find(page)
    outcomes = outcomes_of(page.trial_request, label=subject.id)
    return page.render("subject", subject=subject, outcomes=outcomes)


@post("/subject/correct", Permission.RECORD, subject_page)
def correct(page: PageRequest) -> Response:
    return _change(page, **edits(page))


def edits(page: PageRequest) -> dict[str, Any]:
    """Only what was edited is sent, so that a stale page undoes nobody else's correction."""
    edited = {
        covariate.name: page.text(f"value-{place}") or None
        for place, covariate in enumerate(page.trial.design.covariates)
        if page.text(f"value-{place}") != page.text(f"was-{place}")
    }
    site = page.text("site") if page.text("site") != page.text("was-site") else None
    if not edited and not site:
        raise InputError("No value differs from the one on record, so nothing was changed")
    return {"covariates": edited, "site": site}


@post("/subject/mark", Permission.RECORD, subject_page)
def mark(page: PageRequest) -> Response:
    if page.text("mark") not in _MARKS:
        raise InputError("Choose what happened")
    return _change(page, reason=page.text("why"), **_MARKS[page.text("mark")])


def _change(page: PageRequest, **changes: Any) -> Response:
    changed = actions.change_subject(page.trial_request, change=page.form(SubjectChange, **changes))
    return page.redirect(f"/subject?{urlencode({'id': changed.id})}", "saved")


def _find(page: PageRequest) -> SubjectView:
    label, most = page.text("id")[: limits.TEXT_LENGTH], limits.PAGE
    for offset in count(0, most) if label else ():
        listing = reading.list_subjects(page.trial_request, search=label, offset=offset, limit=most)
        if found := [subject for subject in listing.subjects if subject.id == label]:
            return found[0]
        if offset + most >= listing.total:
            break
    raise NotFound("The trial has no such subject at your sites")
