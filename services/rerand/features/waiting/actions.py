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
from rerand.features.cohorts.queries import on_record
from rerand.features.cohorts.repeats import refuse_ids_of_other_sites
from rerand.features.cohorts.sites import require_room_for
from rerand.features.subjects.corrections import checked_change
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


def preview_subject(trial_request: TrialRequest, *, subject: RegistrationIn) -> RegistrationPreview:
    with trial_request.read(Permission.ENROLL) as transaction, _without_rows():
        _require_list(transaction, "register a subject", urgent=subject.urgent)
        admission.admit(transaction, batch := _read(transaction, subject))
        warnings = dispensing.warnings(transaction, [batch.subjects[0].site])
        design = transaction.design
        earlier = _latest_covariates(transaction)
    warnings += map(str, subject_warnings(design, batch, earlier))
    return RegistrationPreview(subjects=batch.as_json("covariates"), warnings=warnings or None)


def register_subject(
    trial_request: TrialRequest, *, subject: RegistrationIn, key: str | None
) -> int:
    """Returns the registration's number."""
    with trial_request.write(Permission.ENROLL) as transaction, _without_rows():
        if not is_retry(transaction, "registration", key):
            _require_list(transaction, "register a subject", urgent=subject.urgent)
        batch = _read(transaction, subject)
        request = [batch.as_json("covariates"), subject.urgent]
        return once(
            transaction, "registration", key, request, lambda: _store(transaction, batch, subject)
        )


def correct_subject(trial_request: TrialRequest, *, change: Correction) -> int:
    with trial_request.write(Permission.ENROLL) as transaction:
        found = _find_waiting(
            transaction, change.id, "`rerand subject correct` records a correction"
        )
        wanted = checked_change(transaction.design, change)
        now: dict[str, Any] = {}
        was: dict[str, Any] = {}
        if (site := wanted.get("site")) and site != found.site:
            transaction.require_site(site, Permission.ENROLL)
            if fold(site) != found.site_key:
                admission.require_places(transaction, [site])
                require_room_for(transaction, [site])
            now["site"], was["site"] = site, found.site
            found.site, found.site_key = site, fold(site)
        known = found.covariates
        if corrected := {k: v for k, v in wanted["covariates"].items() if v != known[k]}:
            now["covariates"], was["covariates"] = corrected, {k: known[k] for k in corrected}
            found.covariates = known | corrected
        if now:
            transaction.record(
                Action.REGISTRATION_CORRECTED,
                {"registration": found.number, "changed": sorted(now)},
                change={"id": found.label, "reason": change.reason, "now": now, "was": was},
            )
            cutting.plan_cut(transaction)
        return found.number


def remove_subject(trial_request: TrialRequest, *, request: AboutSubject, key: str | None) -> int:
    def remove() -> int:
        found = _find_waiting(
            transaction, request.id, "`rerand subject withdraw` records a withdrawal"
        )
        found.state = Place.REMOVED
        data = {"registration": found.number}
        transaction.record(Action.REGISTRATION_REMOVED, data, change=request.model_dump())
        cutting.plan_cut(transaction)
        return found.number

    with trial_request.write(Permission.ENROLL) as transaction:
        return once(transaction, "removal", key, request.model_dump(), remove)


def hasten_subject(trial_request: TrialRequest, *, request: AboutSubject, key: str | None) -> int:
    """For a subject who is on the list, but can wait no longer."""

    def hasten() -> int:
        _require_list(transaction, "allocate a subject", urgent=True)
        found = _find_waiting(transaction, request.id, "`rerand subject list` shows their result")
        admission.require_unpaused(transaction, [found.site])
        cutting.cut(transaction, [found], "urgent", request.reason)
        cutting.plan_cut(transaction)
        return found.number

    with trial_request.write(Permission.ENROLL) as transaction:
        return once(transaction, "urgency", key, request.model_dump(), hasten)


def cut_early(trial_request: TrialRequest, *, request: EarlyCut, key: str | None) -> int:
    """Returns the cohort's number."""

    def cut() -> int:
        _require_list(transaction, "cut the waiting list")
        admission.require_unpaused(transaction)
        if not (subjects := cutting.head(transaction).subjects):
            where = " at a site that is not paused" if queries.count_waiting(transaction) else ""
            raise Conflict(f"Nobody is waiting{where}")
        number = cutting.cut(transaction, subjects, "early", request.reason)
        cutting.plan_cut(transaction)
        return number

    with trial_request.write(Permission.STEER) as transaction:
        return once(transaction, "cut", key, request.model_dump(), cut)


def _require_list(transaction: TrialTransaction, doing: str, *, urgent: bool = False) -> None:
    transaction.require_state(doing, State.ENROLLING)
    transaction.require_reconciled(doing)
    if (rule := transaction.design.waiting_list) is None:
        raise Conflict(
            "This trial has no waiting list. Enroll whole cohorts (`rerand enroll`), or have an "
            "investigator add [waiting_list] to the design (`rerand amend`)"
        )
    if urgent and not rule.urgent:
        raise Conflict(
            "Nothing was stored. This design allocates nobody alone (waiting_list.urgent is off). "
            "Once the subject is on the list, an investigator can cut it early"
        )


def _read(transaction: TrialTransaction, subject: RegistrationIn) -> Batch:
    sent = subject.model_dump(exclude={"urgent", "reason"}, exclude_defaults=True)
    own = transaction.member and transaction.member.sites
    if own and len(own) == 1 and transaction.design.site_column not in subject.covariates:
        sent.setdefault("site", own[0])
    return read_cohort(transaction.design, {"subjects": [sent]})


def _latest_covariates(transaction: TrialTransaction) -> list[dict[str, Any]]:
    """Of those who are enrolled or waiting at the caller's sites."""
    enrolled = on_record(transaction, before=transaction.trial.cohorts + 1, latest=COMPARED)
    waiting = (
        queries.waiting(transaction).with_only_columns(Registration.covariates).limit(COMPARED)
    )
    if transaction.sites is not None:
        waiting = waiting.where(Registration.site_key.in_(transaction.sites))
    return [*(s.covariates for s in enrolled.values()), *transaction.session.scalars(waiting)]


def _store(transaction: TrialTransaction, batch: Batch, request: RegistrationIn) -> int:
    admission.admit(transaction, batch)
    refuse_ids_of_other_sites(transaction, batch)
    highest = select(func.max(Registration.number)).filter_by(trial_id=transaction.trial.id)
    number, (subject,) = (transaction.session.scalar(highest) or 0) + 1, batch.subjects
    confirmed = {"confirmations": list(transaction.design.confirmations or ())}
    body = batch.as_json("covariates")[0] | confirmed
    event = transaction.record(Action.REGISTERED, {"registration": number}, subject=body)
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
        registered_at=datetime.fromisoformat(event["time"]),  # the very time that `verify` reads
    )
    transaction.session.add(registration)
    if request.urgent:
        cutting.cut(transaction, [registration], "urgent", request.reason)
    cutting.plan_cut(transaction)
    return number


def _find_waiting(transaction: TrialTransaction, label: str, instead: str) -> Registration:
    found = transaction.session.scalar(queries.waiting(transaction).filter_by(label=label))
    if found and transaction.is_own_site(
        found.site
    ):  # a refusal would show that another site has this id
        return found
    if enrolled := transaction.session.scalar(
        queries.visible_subjects(transaction).where(Subject.label == label)
    ):
        raise Conflict(f"{label} is already in cohort {enrolled.cohort}, which is final. {instead}")
    where = " at your sites" if transaction.sites else ""
    raise NotFound(f"No such subject is waiting{where}. Check each letter and digit")


@contextmanager
def _without_rows() -> Iterator[None]:
    """One subject is checked as a cohort of one, but has no row to speak of."""
    try:
        yield
    except (InputError, Refusal) as error:
        error.faults = [replace(fault, row=None) for fault in error.faults]
        raise
