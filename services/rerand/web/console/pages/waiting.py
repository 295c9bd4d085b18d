"""The waiting list, and the page of each subject who is on it or has been."""

from fastapi import Response

from rerand.faults import validated
from rerand.features.subjects.schemas import Correction
from rerand.features.waiting import actions, reading
from rerand.features.waiting.schemas import AboutSubject, EarlyCut, RegistrationIn
from rerand.intake.layout import cohort_layout
from rerand.web.console import receipts, sheets
from rerand.web.console.pages.subjects import edited_values
from rerand.web.console.requests import PAGE_SIZE, PageRequest


def waiting_page(page: PageRequest) -> Response:
    if page.draft_id:
        page.prefill(page.load_draft("registration")["fields"])
    waiting_list = reading.show_list(page.trial_request, offset=page.offset, limit=PAGE_SIZE)
    layout = cohort_layout(page.trial.design)
    return page.render("waiting", waiting_list=waiting_list, layout=layout)


def check(page: PageRequest) -> Response:
    """Read the subject who was typed in, and save them as a draft to be confirmed."""
    layout = cohort_layout(page.trial.design)
    rows = sheets.typed_rows(page, layout)
    typed = sheets.as_subject(layout, rows[0] if rows else {})
    subject = page.parse(RegistrationIn, **typed, urgent=bool(page.text("urgent")))
    preview = actions.preview_subject(page.trial_request, subject=subject)
    (as_read,) = preview.subjects
    query = page.save_draft(
        "registration",
        fields=dict(page.fields),
        warnings=preview.warnings,
        subject=subject.model_dump(),
        cells=sheets.as_cells(layout, as_read),
    )
    return page.redirect(f"/waiting/check{query}")


def check_page(page: PageRequest) -> Response:
    return page.render("waiting_check", draft=page.load_draft("registration"))


def register(page: PageRequest) -> Response:
    page.require_confirmation()
    draft = page.load_draft("registration")
    subject = validated(RegistrationIn, draft["subject"], "Nothing is stored")
    number = actions.register_subject(page.trial_request, subject=subject, key=page.draft_id)
    return page.redirect(f"/waiting/{number}")


def cut(page: PageRequest) -> Response:
    """Make a cohort of those who wait, before the design calls for it."""
    page.require_confirmation()
    request = page.parse(EarlyCut, reason=page.text("why"))
    number = actions.cut_early(page.trial_request, request=request, key=page.idempotency_key)
    return page.redirect(f"/cohorts/{number}")


def registration_page(page: PageRequest) -> Response:
    registration = reading.show_registration(page.trial_request, number=page.number)
    response = page.render("registration", registration=registration)
    receipts.keep_in_browser(page, response, registration.receipt)
    return response


def correct(page: PageRequest) -> Response:
    change = page.parse(Correction, **edited_values(page))
    number = actions.correct_subject(page.trial_request, change=change)
    return page.redirect(f"/waiting/{number}", done="saved")


def remove(page: PageRequest) -> Response:
    request = page.parse(AboutSubject, reason=page.text("why"))
    number = actions.remove_subject(page.trial_request, request=request, key=page.idempotency_key)
    return page.redirect(f"/waiting/{number}")


def allocate_now(page: PageRequest) -> Response:
    page.require_confirmation()
    request = page.parse(AboutSubject, reason=page.text("urgency"))
    number = actions.hasten_subject(page.trial_request, request=request, key=page.idempotency_key)
    return page.redirect(f"/waiting/{number}")
