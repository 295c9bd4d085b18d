"""Putting subjects on the waiting list, and changing it."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from datetime import datetime
from typing import Any

from sqlalchemy import func, select

from rerand.cohorts import admission, queries
from rerand.cohorts.cumulative import on_record
from rerand.cohorts.models import Subject
from rerand.cohorts.repeats import refuse_ids_of_other_sites
from rerand.cohorts.sites import require_room_for
from rerand.errors import Conflict, NotFound, Refusal
from rerand.faults import InputError
from rerand.formats.events import Action
from rerand.intake.batch import Batch
from rerand.intake.plausibility import COMPARED, subject_warnings
from rerand.intake.subjects import read_cohort
from rerand.look_alikes import repeat_key
from rerand.subjects.actions import checked_change
from rerand.subjects.schemas import Correction
from rerand.text import fold
from rerand.trials import dispensing
from rerand.trials.access import Call, Work
from rerand.trials.models import State
from rerand.trials.permissions import Permission
from rerand.trials.retries import is_retry, once
from rerand.waiting import cutting
from rerand.waiting.models import Place, Registration
from rerand.waiting.schemas import AboutSubject, EarlyCut, RegistrationIn, RegistrationPreview


def preview_subject(call: Call, *, subject: RegistrationIn) -> RegistrationPreview:
    with call.read(Permission.ENROLL) as work, _without_rows():
        _require_list(work, "register a subject", urgent=subject.urgent)
        admission.admit(work, batch := _read(work, subject))
        warnings = dispensing.warnings(work, [batch.subjects[0].site])
        design = work.design
        earlier = _latest_covariates(work)
    warnings += map(str, subject_warnings(design, batch, earlier))
    return RegistrationPreview(subjects=batch.as_json("covariates"), warnings=warnings or None)


def register_subject(call: Call, *, subject: RegistrationIn, key: str | None) -> int:
    """Returns the registration's number."""
    with call.write(Permission.ENROLL) as work, _without_rows():
        if not is_retry(work, "registration", key):
            _require_list(work, "register a subject", urgent=subject.urgent)
        batch = _read(work, subject)
        request = [batch.as_json("covariates"), subject.urgent]
        return once(work, "registration", key, request, lambda: _store(work, batch, subject))


def correct_subject(call: Call, *, change: Correction) -> int:
    with call.write(Permission.ENROLL) as work:
        found = _find_waiting(work, change.id, "`rerand subject correct` records a correction")
        wanted = checked_change(work.design, change)
        now: dict[str, Any] = {}
        was: dict[str, Any] = {}
        if (site := wanted.get("site")) and site != found.site:
            work.require_site(site, Permission.ENROLL)
            if fold(site) != found.site_key:
                admission.require_places(work, [site])
                require_room_for(work, [site])
            now["site"], was["site"] = site, found.site
            found.site, found.site_key = site, fold(site)
        known = found.covariates
        if corrected := {k: v for k, v in wanted["covariates"].items() if v != known[k]}:
            now["covariates"], was["covariates"] = corrected, {k: known[k] for k in corrected}
            found.covariates = known | corrected
        if now:
            work.record(
                Action.REGISTRATION_CORRECTED,
                {"registration": found.number, "changed": sorted(now)},
                change={"id": found.label, "reason": change.reason, "now": now, "was": was},
            )
            cutting.plan_cut(work)
        return found.number


def remove_subject(call: Call, *, request: AboutSubject, key: str | None) -> int:
    def remove() -> int:
        found = _find_waiting(work, request.id, "`rerand subject withdraw` records a withdrawal")
        found.state = Place.REMOVED
        data = {"registration": found.number}
        work.record(Action.REGISTRATION_REMOVED, data, change=request.model_dump())
        cutting.plan_cut(work)
        return found.number

    with call.write(Permission.ENROLL) as work:
        return once(work, "removal", key, request.model_dump(), remove)


def hasten_subject(call: Call, *, request: AboutSubject, key: str | None) -> int:
    """For a subject who is on the list, but can wait no longer."""

    def hasten() -> int:
        _require_list(work, "allocate a subject", urgent=True)
        found = _find_waiting(work, request.id, "`rerand subject list` shows their result")
        admission.require_unpaused(work, [found.site])
        cutting.cut(work, [found], "urgent", request.reason)
        cutting.plan_cut(work)
        return found.number

    with call.write(Permission.ENROLL) as work:
        return once(work, "urgency", key, request.model_dump(), hasten)


def cut_early(call: Call, *, request: EarlyCut, key: str | None) -> int:
    """Returns the cohort's number."""

    def cut() -> int:
        _require_list(work, "cut the waiting list")
        admission.require_unpaused(work)
        if not (subjects := cutting.head(work).subjects):
            where = " at a site that is not paused" if admission.count_waiting(work) else ""
            raise Conflict(f"Nobody is waiting{where}")
        number = cutting.cut(work, subjects, "early", request.reason)
        cutting.plan_cut(work)
        return number

    with call.write(Permission.STEER) as work:
        return once(work, "cut", key, request.model_dump(), cut)


def _require_list(work: Work, doing: str, *, urgent: bool = False) -> None:
    work.require_state(doing, State.ENROLLING)
    work.require_whole(doing)
    if (rule := work.design.waiting_list) is None:
        raise Conflict(
            "This trial has no waiting list. Enroll whole cohorts (`rerand enroll`), or have an "
            "investigator add [waiting_list] to the design (`rerand amend`)"
        )
    if urgent and not rule.urgent:
        raise Conflict(
            "Nothing was stored. This design allocates nobody alone (waiting_list.urgent is off). "
            "Once the subject is on the list, an investigator can cut it early"
        )


def _read(work: Work, subject: RegistrationIn) -> Batch:
    sent = subject.model_dump(exclude={"urgent", "reason"}, exclude_defaults=True)
    own = work.member and work.member.sites
    if own and len(own) == 1 and work.design.site_column not in subject.covariates:
        sent.setdefault("site", own[0])
    return read_cohort(work.design, {"subjects": [sent]})


def _latest_covariates(work: Work) -> list[dict[str, Any]]:
    """Of those who are enrolled or waiting at the caller's sites."""
    enrolled = on_record(work, before=work.trial.cohorts + 1, latest=COMPARED)
    waiting = admission.waiting(work).with_only_columns(Registration.covariates).limit(COMPARED)
    if work.sites is not None:
        waiting = waiting.where(Registration.site_key.in_(work.sites))
    return [*(s.covariates for s in enrolled.values()), *work.session.scalars(waiting)]


def _store(work: Work, batch: Batch, request: RegistrationIn) -> int:
    admission.admit(work, batch)
    refuse_ids_of_other_sites(work, batch)
    highest = select(func.max(Registration.number)).filter_by(trial_id=work.trial.id)
    number, (subject,) = (work.session.scalar(highest) or 0) + 1, batch.subjects
    confirmed = {"confirmations": list(work.design.confirmations or ())}
    body = batch.as_json("covariates")[0] | confirmed
    event = work.record(Action.REGISTERED, {"registration": number}, subject=body)
    registration = Registration(
        trial_id=work.trial.id,
        number=number,
        label=subject.id,
        key=repeat_key(subject.id),
        site=subject.site,
        site_key=fold(subject.site or ""),
        covariates=subject.values,
        state=Place.WAITING,
        registered_by=work.actor,
        registered_at=datetime.fromisoformat(event["time"]),  # the very time that `verify` reads
    )
    work.session.add(registration)
    if request.urgent:
        cutting.cut(work, [registration], "urgent", request.reason)
    cutting.plan_cut(work)
    return number


def _find_waiting(work: Work, label: str, instead: str) -> Registration:
    found = work.session.scalar(admission.waiting(work).filter_by(label=label))
    if found and work.is_own(found.site):  # a refusal would show that another site has this id
        return found
    if enrolled := work.session.scalar(
        queries.visible_subjects(work).where(Subject.label == label)
    ):
        raise Conflict(f"{label} is already in cohort {enrolled.cohort}, which is final. {instead}")
    where = " at your sites" if work.sites else ""
    raise NotFound(f"No such subject is waiting{where}. Check each letter and digit")


@contextmanager
def _without_rows() -> Iterator[None]:
    """One subject is checked as a cohort of one, but has no row to speak of."""
    try:
        yield
    except (InputError, Refusal) as error:
        error.faults = [replace(fault, row=None) for fault in error.faults]
        raise
