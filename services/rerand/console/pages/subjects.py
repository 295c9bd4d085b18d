"""Finding subjects and putting their records right."""

from itertools import count
from typing import Any
from urllib.parse import urlencode

from fastapi import Response

from rerand import limits
from rerand.console.routing import get, post
from rerand.console.visit import PAGE, Visit
from rerand.errors import NotFound
from rerand.faults import InputError
from rerand.reports.outcomes import outcomes_of
from rerand.subjects import actions
from rerand.subjects.schemas import SubjectChange, SubjectView
from rerand.trials.permissions import Permission

_MARKS = {
    "withdraw": {"withdrawn": True},
    "reinstate": {"withdrawn": False},
    "in-error": {"randomized_in_error": True},
    "not-in-error": {"randomized_in_error": False},
}


@get("/subjects", Permission.SEE_SUBJECTS)
def subjects_page(visit: Visit) -> Response:
    search = visit.text("search")[: limits.TEXT_LENGTH]
    found = actions.list_subjects(visit.call, search=search, offset=visit.offset, limit=PAGE)
    return visit.show("subjects", found=found)


@get("/subject", Permission.SEE_SUBJECTS)
def subject_page(visit: Visit) -> Response:
    subject = _find(visit)
    outcomes = outcomes_of(visit.call, label=subject.id)
    return visit.show("subject", subject=subject, outcomes=outcomes)


@post("/subject/correct", Permission.RECORD, subject_page)
def correct(visit: Visit) -> Response:
    return _change(visit, **edits(visit))


def edits(visit: Visit) -> dict[str, Any]:
    """Only what was edited is sent, so that a stale page undoes nobody else's correction."""
    edited = {
        covariate.name: visit.text(f"value-{place}") or None
        for place, covariate in enumerate(visit.trial.design.covariates)
        if visit.text(f"value-{place}") != visit.text(f"was-{place}")
    }
    site = visit.text("site") if visit.text("site") != visit.text("was-site") else None
    if not edited and not site:
        raise InputError("No value differs from the one on record, so nothing was changed")
    return {"covariates": edited, "site": site}


@post("/subject/mark", Permission.RECORD, subject_page)
def mark(visit: Visit) -> Response:
    if visit.text("mark") not in _MARKS:
        raise InputError("Choose what happened")
    return _change(visit, reason=visit.text("why"), **_MARKS[visit.text("mark")])


def _change(visit: Visit, **changes: Any) -> Response:
    changed = actions.change_subject(visit.call, change=visit.form(SubjectChange, **changes))
    return visit.go(f"/subject?{urlencode({'id': changed.id})}", "saved")


def _find(visit: Visit) -> SubjectView:
    label, most = visit.text("id")[: limits.TEXT_LENGTH], limits.PAGE
    for offset in count(0, most) if label else ():
        page = actions.list_subjects(visit.call, search=label, offset=offset, limit=most)
        if found := [subject for subject in page.subjects if subject.id == label]:
            return found[0]
        if offset + most >= page.total:
            break
    raise NotFound("The trial has no such subject at your sites")
