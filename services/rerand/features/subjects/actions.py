"""Finding subjects, and putting their records right. Nothing here changes an assignment."""

from collections import defaultdict
from typing import Any

from sqlalchemy import ColumnElement, Select, func, or_, select

from rerand.core import missing_checkpoints
from rerand.core.access import TrialRequest
from rerand.core.permissions import Permission
from rerand.core.transactions import RESTORED, TrialTransaction
from rerand.db.tables.cohorts import Assignment, Subject
from rerand.db.tables.recovery import LossStatus
from rerand.db.tables.subjects import Emergency, Standing
from rerand.db.tables.trials import State
from rerand.errors import NoSuchSubject
from rerand.faults import Fault, InputError
from rerand.features.cohorts import queries
from rerand.features.cohorts.moves import both_sites
from rerand.features.cohorts.sites import require_room_for
from rerand.features.subjects.schemas import (
    Correction,
    EmergencyNotice,
    SubjectChange,
    SubjectPage,
    SubjectView,
)
from rerand.record.concealment import as_code
from rerand.record.events import Action
from rerand.stats.design import Design
from rerand.stats.values.checking import covariate_value, site_value
from rerand.text import fold


def list_subjects(
    trial_request: TrialRequest, *, search: str, offset: int, limit: int
) -> SubjectPage:
    with trial_request.read(Permission.SEE_SUBJECTS) as transaction:
        query = queries.visible_subjects(transaction)
        if search := search.strip():
            named = Subject.label.icontains(search, autoescape=True)
            query = query.where(or_(named, Subject.code == as_code(search)))
        count = query.with_only_columns(func.count(Subject.id)).order_by(None)
        subjects = _views(transaction, query, offset, limit)
        return SubjectPage(total=transaction.session.scalars(count).one(), subjects=subjects)


def change_subject(trial_request: TrialRequest, *, change: SubjectChange) -> SubjectView:
    with trial_request.write(Permission.RECORD) as transaction:
        transaction.require_state("change a subject's record", State.ENROLLING, State.CLOSED)
        subject, standing = find(transaction, Subject.label == change.id)
        wanted = checked_change(transaction.design, change)
        known = subject.covariates | standing.corrections
        now = {k: v for k, v in wanted.items() if k != "covariates" and v != getattr(standing, k)}
        was: dict[str, Any] = {key: getattr(standing, key) for key in now}
        if "site" in now:
            transaction.require_site(now["site"], Permission.RECORD)
            require_room_for(transaction, [now["site"]])
            standing.site_key = fold(now["site"])
        for key, value in now.items():
            setattr(standing, key, value)
        if corrected := {k: v for k, v in wanted["covariates"].items() if v != known[k]}:
            standing.corrections = standing.corrections | corrected
            now["covariates"], was["covariates"] = corrected, {k: known[k] for k in corrected}
        if now:
            body = {"id": subject.label, "reason": change.reason, "now": now, "was": was}
            transaction.record(Action.SUBJECT_CHANGED, {"changed": sorted(now)}, change=body)
        return _views(transaction, select(Subject).filter_by(id=subject.id), 0, 1)[0]


def find(transaction: TrialTransaction, match: ColumnElement[bool]) -> tuple[Subject, Standing]:
    """A subject at another site is not found, or the refusal would show that their id exists."""
    query = (
        queries.visible_subjects(transaction).join(Standing).with_only_columns(Subject, Standing)
    )
    if (found := transaction.session.execute(query.where(match)).first()) is None:
        raise no_such_subject(transaction)
    subject, standing = found
    return subject, standing


def no_such_subject(
    transaction: TrialTransaction, advice: str = "Check each letter and digit"
) -> NoSuchSubject:
    where = " at your sites" if transaction.sites else ""
    sentences = [f"The trial has no such subject{where}"]
    # Why the subject may be missing comes first, lest a near match be taken for them.
    if transaction.trial.state == State.ENROLLING and transaction.awaiting_recovery:
        sentences += [RESTORED, "Until then, the pharmacy's records say what was dispensed"]
    elif missing_checkpoints.lost_cohorts(transaction, LossStatus.UNRECOVERABLE):
        sentences.append("If a restore lost them, the pharmacy's records say what was dispensed")
    elif transaction.design.waiting_list:
        sentences.append("Those who still wait have no arm, and are under `rerand waiting`")
    if transaction.sites:
        sentences.append("For a subject of another site, ask that site or an investigator")
    return NoSuchSubject(". ".join([*sentences, advice]))


def at_own_sites(transaction: TrialTransaction, labels: list[str]) -> list[str]:
    if transaction.sites is None or not labels:
        return labels
    query = queries.visible_subjects(transaction).where(Subject.label.in_(labels))
    return list(transaction.session.scalars(query.with_only_columns(Subject.label)))


def checked_change(design: Design, change: Correction) -> dict[str, Any]:
    keys = [key for key in type(change).model_fields if key not in ("id", "reason")]
    wanted = change.model_dump(include=set(keys) - {"covariates"}, exclude_none=True)
    if not wanted and not change.covariates:
        raise InputError(f"Say what changes: {', '.join(keys[:-1])} or {keys[-1]}")
    covariates, values, faults = {c.name: c for c in design.covariates}, {}, []
    for name, cell in change.covariates.items():
        try:
            if name not in covariates:
                raise ValueError("Not among the design's covariates")
            values[name] = covariate_value(covariates[name], cell)
        except ValueError as cause:
            faults.append(Fault(str(cause), column=name))
    try:
        if change.site is not None:
            if not design.site_column:
                raise ValueError("The design has no site_column")
            wanted["site"] = site_value(design, change.site)
    except ValueError as cause:
        faults.append(Fault(str(cause), column="site"))
    if faults:
        raise InputError("Nothing was changed", faults)
    if (both := design.site_covariate) and (site := wanted.get("site", values.get(both.name))):
        wanted["site"] = values[both.name] = site
    return wanted | {"covariates": values}


def _views(
    transaction: TrialTransaction, query: Select[Subject], offset: int, limit: int
) -> list[SubjectView]:
    joined = query.join(Standing).outerjoin(Assignment).offset(offset).limit(limit)
    rows = transaction.session.execute(
        joined.with_only_columns(Subject, Standing, Assignment.arm)
    ).all()
    notices = defaultdict(list)
    theirs = select(Emergency).where(Emergency.subject_id.in_([row[0].id for row in rows]))
    for emergency in transaction.session.scalars(theirs.order_by(Emergency.number)):
        notice = EmergencyNotice.model_validate(emergency, from_attributes=True)
        notice.gives_away = at_own_sites(transaction, notice.gives_away)
        notices[emergency.subject_id].append(notice)
    return [
        SubjectView(
            id=subject.label,
            cohort=subject.cohort,
            site=standing.site,
            **both_sites(subject.site, standing.site),
            code=None if arm is None else subject.code,
            arm=None
            if arm is None or transaction.trial.blind
            else transaction.design.arm_name(arm),
            covariates=subject.covariates,
            corrections=standing.corrections,
            withdrawn=standing.withdrawn,
            randomized_in_error=standing.randomized_in_error,
            emergencies=notices[subject.id],
        )
        for subject, standing, arm in rows
    ]
