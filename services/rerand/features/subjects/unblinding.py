"""The two ways to one subject's arm in a blinded trial: an emergency, and a look-up of a code.

Both need only to read the database. `urgent` sees to it that they are recorded.
"""

from functools import partial

import rfc8785
from sqlalchemy import select

from rerand import limits
from rerand.core.access import TrialRequest
from rerand.core.actors import Actor
from rerand.core.permissions import Permission
from rerand.core.restore_warnings import arm_warnings
from rerand.core.service import Service
from rerand.core.transactions import TrialTransaction
from rerand.db.encoding import storable
from rerand.db.tables.audit import EnteredEvent
from rerand.db.tables.cohorts import Subject
from rerand.db.tables.subjects import Emergency
from rerand.db.tables.trials import Member, Trial
from rerand.errors import Conflict, NotFound, Refusal
from rerand.features.cohorts.schemas import both_sites
from rerand.features.subjects import urgent
from rerand.features.subjects.matching import find_typed
from rerand.features.subjects.queries import arm_of, at_own_sites, find_subject
from rerand.features.subjects.schemas import Dispensing, EmergencyRequest, EmergencyView
from rerand.features.subjects.urgent import UrgentAnswer
from rerand.features.subjects.urgent_events import UrgentEvent, logged_arm, whom_it_gives_away
from rerand.record.concealment import as_code
from rerand.record.events import Action, sha256


def unblind_subject(
    trial_request: TrialRequest, *, request: EmergencyRequest, key: str | None
) -> EmergencyView:
    """Show one subject's arm in an emergency."""
    decide = partial(_unblind, request=request, key=key)
    return urgent.answer(trial_request, Permission.UNBLIND_SUBJECT, decide)


def look_up_code(trial_request: TrialRequest, *, code: str) -> Dispensing:
    """Show what to dispense for an allocation code."""
    decide = partial(_look_up, typed=code)
    return urgent.answer(trial_request, Permission.SEE_ARMS, decide)


def blind_trials_of(service: Service, actor: Actor) -> tuple[list[str], list[str]]:
    """Name the trials in which this user may unblind a subject: real ones, then practice ones."""
    real = []
    practice = []
    with service.database.read() as session:
        query = select(Trial, Member).join(Member).where(Member.user_id == actor.id)
        for trial, member in session.execute(query.order_by(Trial.name)).all():
            transaction = TrialTransaction(service, session, trial, actor.name, member)
            if not trial.blind or not transaction.may(Permission.UNBLIND_SUBJECT):
                continue
            if transaction.design.practice:
                practice.append(trial.name)
            else:
                real.append(trial.name)
    return real, practice


def _unblind(
    transaction: TrialTransaction, request: EmergencyRequest, key: str | None
) -> UrgentAnswer[EmergencyView]:
    try:
        subject = find_typed(transaction, request.typed, is_code=request.id is None)
        arm = arm_of(transaction, subject)
    except (NotFound, Conflict) as refusal:
        failure = _failure_event(transaction, "emergency", request.typed, refusal)
        return UrgentAnswer(refusal, failure)

    event = UrgentEvent.of(
        transaction,
        Action.SUBJECT_UNBLINDED,
        id=_idempotent_event_id(transaction, subject, request, key),
        data={},
        secret={"arm": logged_arm(transaction, arm)},
        subject=subject.label,
        reason=storable(transaction.session, request.reason),
    )
    entered = transaction.session.get(EnteredEvent, event.id)
    if entered:
        # This request is a retry, and gets the answer that the first one got.
        earlier = transaction.session.get_one(Emergency, (transaction.trial.id, entered.number))
        gives_away = earlier.gives_away
        requested_at = earlier.requested_at
    else:
        gives_away, _ = whom_it_gives_away(transaction, subject)
        requested_at = event.time
    view = EmergencyView(
        id=subject.label,
        arm=transaction.design.arm_name(arm),
        gives_away=at_own_sites(transaction, gives_away),
        requested_by=transaction.actor,
        requested_at=requested_at,
        warnings=arm_warnings(transaction, subject.cohort) or None,
    )
    return UrgentAnswer(view, event)


def _look_up(transaction: TrialTransaction, typed: str) -> UrgentAnswer[Dispensing]:
    code = as_code(typed)
    try:
        subject, standing = find_subject(transaction, Subject.code == code)
        arm = arm_of(transaction, subject)
    except (NotFound, Conflict) as refusal:
        failure = _failure_event(transaction, "code", typed, refusal)
        return UrgentAnswer(refusal, failure)

    view = Dispensing(
        code=code,
        id=subject.label,
        site=standing.site,
        **both_sites(subject.site, standing.site),
        arm=transaction.design.arm_name(arm),
        withdrawn=standing.withdrawn,
        randomized_in_error=standing.randomized_in_error,
        warnings=arm_warnings(transaction, subject.cohort) or None,
    )
    if not transaction.trial.blind:
        return UrgentAnswer(view, None)
    # The code is secret too: a pharmacist who prepares one arm first looks its codes up first.
    event = UrgentEvent.of(
        transaction,
        Action.DISCLOSED,
        data={"what": "code"},
        secret={"code": code, "arm": logged_arm(transaction, arm)},
    )
    return UrgentAnswer(view, event)


def _idempotent_event_id(
    transaction: TrialTransaction, subject: Subject, request: EmergencyRequest, key: str | None
) -> str | None:
    """Derive the event's id from the request, so that a retry is recorded only once.

    The same key with another subject or reason is not refused. It is answered and recorded anew.
    """
    if key is None:
        return None
    parts = [transaction.trial.public_key, transaction.actor, key, subject.label, request.reason]
    return sha256(rfc8785.dumps(parts))


def _failure_event(
    transaction: TrialTransaction, what: str, typed: str, refusal: Refusal
) -> UrgentEvent | None:
    """Make the event of a failed search, which is the same for another site's id and for none."""
    if not transaction.trial.blind:
        return None
    cause = "not found" if isinstance(refusal, NotFound) else "not allocated"
    data = {"what": what, "cause": cause}
    secret = {"typed": storable(transaction.session, typed[: limits.TEXT_LENGTH])}
    return UrgentEvent.of(transaction, Action.LOOKUP_FAILED, data=data, secret=secret)
