"""Putting subjects on the waiting list, and changing it."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from datetime import datetime
from typing import Any

from sqlalchemy import func, select

from rerand.core.access import TrialRequest
from rerand.core.permissions import Permission
from rerand.core.retries import is_retry, once
from rerand.core.transactions import TrialTransaction
from rerand.db.tables.cohorts import Subject
from rerand.db.tables.trials import State
from rerand.db.tables.waiting import Place, Registration
from rerand.errors import Conflict, NotFound, Refusal
from rerand.faults import InputError
from rerand.features.cohorts import admission, dispensing, queries
from rerand.features.cohorts.repeats import refuse_ids_of_other_sites
from rerand.features.cohorts.sites import require_within_site_limit
from rerand.features.subjects.corrections import check_correction
from rerand.features.subjects.schemas import Correction
from rerand.features.waiting import cutting
from rerand.features.waiting.schemas import (
    AboutSubject,
    EarlyCut,
    RegistrationIn,
    RegistrationPreview,
)
from rerand.intake.batch import Batch
from rerand.intake.plausibility import COMPARED, subject_warnings
from rerand.intake.subjects import read_cohort
from rerand.look_alikes import repeat_key
from rerand.record.events import Action
from rerand.text import fold


def register_subject(
    trial_request: TrialRequest, *, subject: RegistrationIn, key: str | None
) -> int:
    """Put a subject on the list. Returns the registration's number."""

    def register() -> int:
        return _register(transaction, batch, subject)

    with trial_request.write(Permission.ENROLL) as transaction, _without_row_numbers():
        if not is_retry(transaction, "registration", key):
            _require_open_list(transaction, "register a subject", urgent=subject.urgent)
        batch = _read_as_batch(transaction, subject)
        request = [batch.as_json("covariates"), subject.urgent]
        return once(transaction, "registration", key, request, register)


def preview_subject(trial_request: TrialRequest, *, subject: RegistrationIn) -> RegistrationPreview:
    """Read and check a registration, and store nothing."""
    with trial_request.read(Permission.ENROLL) as transaction, _without_row_numbers():
        _require_open_list(transaction, "register a subject", urgent=subject.urgent)
        batch = _read_as_batch(transaction, subject)
        admission.admit(transaction, batch)
        warnings = dispensing.warnings(transaction, [batch.subjects[0].site])
        design = transaction.design
        earlier = _covariates_to_compare(transaction)
    warnings += [str(warning) for warning in subject_warnings(design, batch, earlier)]
    return RegistrationPreview(subjects=batch.as_json("covariates"), warnings=warnings or None)


def correct_subject(trial_request: TrialRequest, *, change: Correction) -> int:
    """Correct a waiting subject's site or covariates. Returns the registration's number."""
    with trial_request.write(Permission.ENROLL) as transaction:
        advice = "`rerand subject correct` records a correction"
        registration = _find_waiting(transaction, change.id, advice)
        wanted = check_correction(transaction.design, change)
        now: dict[str, Any] = {}
        was: dict[str, Any] = {}

        site = wanted.fields.get("site")
        if site and site != registration.site:
            now["site"] = site
            was["site"] = registration.site
            _move_to_site(transaction, registration, site)

        corrected = wanted.covariates_unlike(registration.covariates)
        if corrected:
            now["covariates"] = corrected
            was["covariates"] = {name: registration.covariates[name] for name in corrected}
            registration.covariates = registration.covariates | corrected

        if now:
            transaction.record(
                Action.REGISTRATION_CORRECTED,
                {"registration": registration.number, "changed": sorted(now)},
                change={"id": registration.label, "reason": change.reason, "now": now, "was": was},
            )
            cutting.plan_cut(transaction)
        return registration.number


def remove_subject(trial_request: TrialRequest, *, request: AboutSubject, key: str | None) -> int:
    """Take a subject off the list. Returns the registration's number."""

    def remove() -> int:
        advice = "`rerand subject withdraw` records a withdrawal"
        registration = _find_waiting(transaction, request.id, advice)
        registration.state = Place.REMOVED
        data = {"registration": registration.number}
        transaction.record(Action.REGISTRATION_REMOVED, data, change=request.model_dump())
        cutting.plan_cut(transaction)
        return registration.number

    with trial_request.write(Permission.ENROLL) as transaction:
        return once(transaction, "removal", key, request.model_dump(), remove)


def hasten_subject(trial_request: TrialRequest, *, request: AboutSubject, key: str | None) -> int:
    """Make a cohort of one subject who can wait no longer. Returns the registration's number."""

    def hasten() -> int:
        _require_open_list(transaction, "allocate a subject", urgent=True)
        advice = "`rerand subject list` shows their result"
        registration = _find_waiting(transaction, request.id, advice)
        admission.require_unpaused(transaction, [registration.site])
        cutting.cut(transaction, [registration], "urgent", request.reason)
        cutting.plan_cut(transaction)
        return registration.number

    with trial_request.write(Permission.ENROLL) as transaction:
        return once(transaction, "urgency", key, request.model_dump(), hasten)


def cut_early(trial_request: TrialRequest, *, request: EarlyCut, key: str | None) -> int:
    """Make the next cut before it is due. Returns the cohort's number."""

    def cut() -> int:
        _require_open_list(transaction, "cut the waiting list")
        admission.require_unpaused(transaction)
        subjects = cutting.next_cut(transaction).subjects
        if not subjects:
            if queries.count_waiting(transaction):
                raise Conflict("Nobody is waiting at a site that is not paused")
            raise Conflict("Nobody is waiting")
        number = cutting.cut(transaction, subjects, "early", request.reason)
        cutting.plan_cut(transaction)
        return number

    with trial_request.write(Permission.STEER) as transaction:
        return once(transaction, "cut", key, request.model_dump(), cut)


def _require_open_list(transaction: TrialTransaction, doing: str, *, urgent: bool = False) -> None:
    """Refuse unless the trial is enrolling, and its design has a list that allows this."""
    transaction.require_state(doing, State.ENROLLING)
    transaction.require_reconciled(doing)
    rule = transaction.design.waiting_list
    if rule is None:
        raise Conflict(
            "This trial has no waiting list. Enroll whole cohorts (`rerand enroll`), or have an "
            "investigator add [waiting_list] to the design (`rerand amend`)"
        )
    if urgent and not rule.urgent:
        raise Conflict(
            "Nothing was stored. This design allocates nobody alone (waiting_list.urgent is off). "
            "Once the subject is on the list, an investigator can cut it early"
        )


def _read_as_batch(transaction: TrialTransaction, subject: RegistrationIn) -> Batch:
    """Read the subject as a cohort of one. A member with only one site need not name it."""
    sent = subject.model_dump(exclude={"urgent", "reason"}, exclude_defaults=True)
    own_sites = transaction.member.sites if transaction.member else None
    site_is_in_covariates = transaction.design.site_column in subject.covariates
    if own_sites and len(own_sites) == 1 and not site_is_in_covariates:
        sent.setdefault("site", own_sites[0])
    return read_cohort(transaction.design, {"subjects": [sent]})


def _covariates_to_compare(transaction: TrialTransaction) -> list[dict[str, Any]]:
    """Read the values at the caller's sites by which a new subject's are judged plausible."""
    enrolled = queries.on_record(transaction, before=transaction.trial.cohorts + 1, latest=COMPARED)
    covariates = [subject.covariates for subject in enrolled.values()]
    waiting = queries.waiting(transaction).with_only_columns(Registration.covariates)
    if transaction.sites is not None:
        waiting = waiting.where(Registration.site_key.in_(transaction.sites))
    covariates += transaction.session.scalars(waiting.limit(COMPARED))
    return covariates


def _register(transaction: TrialTransaction, batch: Batch, request: RegistrationIn) -> int:
    admission.admit(transaction, batch)
    refuse_ids_of_other_sites(transaction, batch)
    number = _next_registration_number(transaction)
    (subject,) = batch.subjects

    (payload,) = batch.as_json("covariates")
    payload["confirmations"] = list(transaction.design.confirmations or ())
    event = transaction.record(Action.REGISTERED, {"registration": number}, subject=payload)
    registration = Registration(
        trial_id=transaction.trial.id,
        number=number,
        label=subject.id,
        key=repeat_key(subject.id),
        site=subject.site,
        site_key=fold(subject.site or ""),
        covariates=subject.values,
        state=Place.WAITING,
        registered_by=transaction.actor,
        # `verify` judges each cut by the event's time, so the list must use the same one.
        registered_at=datetime.fromisoformat(event["time"]),
    )
    transaction.session.add(registration)

    if request.urgent:
        cutting.cut(transaction, [registration], "urgent", request.reason)
    cutting.plan_cut(transaction)
    return number


def _next_registration_number(transaction: TrialTransaction) -> int:
    query = select(func.max(Registration.number)).filter_by(trial_id=transaction.trial.id)
    highest = transaction.session.scalar(query) or 0
    return highest + 1


def _move_to_site(transaction: TrialTransaction, registration: Registration, site: str) -> None:
    transaction.require_site(site, Permission.ENROLL)
    # Another spelling of the same site takes no new place.
    if fold(site) != registration.site_key:
        admission.require_within_site_ceilings(transaction, [site])
        require_within_site_limit(transaction, [site])
    registration.site = site
    registration.site_key = fold(site)


def _find_waiting(transaction: TrialTransaction, label: str, advice: str) -> Registration:
    """Find a waiting subject. `advice` says what to do instead, if they are already enrolled."""
    waiting = queries.waiting(transaction).filter_by(label=label)
    registration = transaction.session.scalar(waiting)
    # A subject of another site is not found, since any other refusal would show that the id exists.
    if registration and transaction.is_own_site(registration.site):
        return registration

    enrolled = queries.visible_subjects(transaction).where(Subject.label == label)
    subject = transaction.session.scalar(enrolled)
    if subject:
        raise Conflict(f"{label} is already in cohort {subject.cohort}, which is final. {advice}")
    where = " at your sites" if transaction.sites else ""
    raise NotFound(f"No such subject is waiting{where}. Check each letter and digit")


@contextmanager
def _without_row_numbers() -> Iterator[None]:
    """Take the row out of each fault: one subject is checked as a cohort, but is in no file."""
    try:
        yield
    except (InputError, Refusal) as error:
        error.faults = [replace(fault, row=None) for fault in error.faults]
        raise
