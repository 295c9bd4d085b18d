"""Finding subjects, and correcting their records."""

from typing import Any
from urllib.parse import urlencode

from fastapi import Response

from rerand import limits
from rerand.errors import NotFound
from rerand.faults import InputError
from rerand.features.reports.outcomes import outcomes_of
from rerand.features.subjects import actions, reading
from rerand.features.subjects.schemas import SubjectChange, SubjectView
from rerand.web.console.requests import PAGE_SIZE, PageRequest

# What each answer to "What happened" changes.
_MARKS = {
    "withdraw": {"withdrawn": True},
    "reinstate": {"withdrawn": False},
    "in-error": {"randomized_in_error": True},
    "not-in-error": {"randomized_in_error": False},
}


def subjects_page(page: PageRequest) -> Response:
    search = page.text("search")[: limits.TEXT_LENGTH]
    listing = reading.list_subjects(
        page.trial_request, search=search, offset=page.offset, limit=PAGE_SIZE
    )
    return page.render("subjects", listing=listing)


def subject_page(page: PageRequest) -> Response:
    subject = _find_subject(page)
    if subject is None:
        raise NotFound("The trial has no such subject at your sites")
    outcomes = outcomes_of(page.trial_request, label=subject.id)
    return page.render("subject", subject=subject, outcomes=outcomes)


def correct(page: PageRequest) -> Response:
    change = page.parse(SubjectChange, **edited_values(page))
    return _change_subject(page, change)


def mark(page: PageRequest) -> Response:
    """Withdraw a subject or mark them as randomized in error, or take either back."""
    marks = _MARKS.get(page.text("mark"))
    if marks is None:
        raise InputError("Choose what happened")
    change = page.parse(SubjectChange, reason=page.text("why"), **marks)
    return _change_subject(page, change)


def edited_values(page: PageRequest) -> dict[str, Any]:
    """Only what was edited is sent, so that a stale page undoes nobody else's correction."""
    covariates = {}
    for index, covariate in enumerate(page.trial.design.covariates):
        typed = page.text(f"value-{index}")
        if typed != page.text(f"was-{index}"):
            covariates[covariate.name] = typed or None
    site = None
    if page.text("site") != page.text("was-site"):
        site = page.text("site")
    if not covariates and not site:
        raise InputError("No value differs from the one on record, so nothing was changed")
    return {"covariates": covariates, "site": site}


def _change_subject(page: PageRequest, change: SubjectChange) -> Response:
    subject = actions.change_subject(page.trial_request, change=change)
    query = urlencode({"id": subject.id})
    return page.redirect(f"/subject?{query}", done="saved")


def _find_subject(page: PageRequest) -> SubjectView | None:
    """A search also finds every id that contains this one, so it may take several pages."""
    subject_id = page.text("id")[: limits.TEXT_LENGTH]
    if not subject_id:
        return None
    offset = 0
    while True:
        listing = reading.list_subjects(
            page.trial_request, search=subject_id, offset=offset, limit=limits.PAGE
        )
        for subject in listing.subjects:
            if subject.id == subject_id:
                return subject
        offset += limits.PAGE
        if offset >= listing.total:
            return None
