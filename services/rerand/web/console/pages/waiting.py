"""The waiting list."""

from typing import Any

from fastapi import Response

from rerand.core.permissions import Permission
from rerand.faults import validated
from rerand.features.subjects.schemas import Correction
from rerand.features.waiting import actions, reading
from rerand.features.waiting.schemas import AboutSubject, EarlyCut, RegistrationIn
from rerand.intake.layout import cohort_layout
from rerand.web.console import receipts, sheets
from rerand.web.console.pages.subjects import edits
from rerand.web.console.requests import PAGE_SIZE, PageRequest
from rerand.web.console.routing import get, post


@get("/waiting", Permission.SEE_SUBJECTS)
def waiting_page(page: PageRequest) -> Response:
    if page.draft_id:
        page.prefill(page.recall("registration")["fields"])
    found = reading.show_list(page.trial_request, offset=page.offset, limit=PAGE_SIZE)
    return page.render("waiting", waiting_list=found, layout=cohort_layout(page.trial.design))


@post("/waiting", Permission.ENROLL, waiting_page)
def check(page: PageRequest) -> Response:
    layout = cohort_layout(page.trial.design)
    sent = sheets.as_subject(layout, sheets.typed_cells(page, layout).get(1, {}))
    subject = page.form(RegistrationIn, **sent, urgent=bool(page.text("urgent")))
    preview = actions.preview_subject(page.trial_request, subject=subject)
    (read,) = preview.subjects
    kept: dict[str, Any] = {"subject": subject.model_dump(), "cells": sheets.as_cells(layout, read)}
    draft = page.keep("registration", fields=dict(page.fields), warnings=preview.warnings, **kept)
    return page.redirect(f"/waiting/check{draft}")


@get("/waiting/check", Permission.ENROLL)
def check_page(page: PageRequest) -> Response:
    return page.render("waiting_check", draft=page.recall("registration"))


@post("/waiting/check", Permission.ENROLL, check_page)
def register(page: PageRequest) -> Response:
    page.require_confirmation()
    subject = validated(RegistrationIn, page.recall("registration")["subject"], "Nothing is stored")
    number = actions.register_subject(page.trial_request, subject=subject, key=page.draft_id)
    return page.redirect(f"/waiting/{number}")


@post("/waiting/cut", Permission.STEER, waiting_page)
def cut(page: PageRequest) -> Response:
    page.require_confirmation()
    request = page.form(EarlyCut, reason=page.text("why"))
    return page.redirect(
        f"/cohorts/{actions.cut_early(page.trial_request, request=request, key=page.key)}"
    )


@get("/waiting/{number:int}", Permission.SEE_SUBJECTS)
def registration_page(page: PageRequest) -> Response:
    found = reading.show_registration(page.trial_request, number=page.number)
    return receipts.keep_in_browser(
        page, page.render("registration", registration=found), found.receipt
    )


@post("/waiting/{number:int}/correct", Permission.ENROLL, registration_page)
def correct(page: PageRequest) -> Response:
    number = actions.correct_subject(
        page.trial_request, change=page.form(Correction, **edits(page))
    )
    return page.redirect(f"/waiting/{number}", "saved")


@post("/waiting/{number:int}/remove", Permission.ENROLL, registration_page)
def remove(page: PageRequest) -> Response:
    request = page.form(AboutSubject, reason=page.text("why"))
    number = actions.remove_subject(page.trial_request, request=request, key=page.key)
    return page.redirect(f"/waiting/{number}")


@post("/waiting/{number:int}/urgent", Permission.ENROLL, registration_page)
def hasten(page: PageRequest) -> Response:
    page.require_confirmation()
    request = page.form(AboutSubject, reason=page.text("urgency"))
    number = actions.hasten_subject(page.trial_request, request=request, key=page.key)
    return page.redirect(f"/waiting/{number}")
