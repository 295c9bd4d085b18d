"""The two ways to one subject's arm in a blinded trial. Both need only to read the database."""

from functools import partial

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
from rerand.features.subjects.entries import Entry, whom_it_gives_away
from rerand.features.subjects.matching import find_meant
from rerand.features.subjects.queries import arm_of, at_own_sites, find
from rerand.features.subjects.schemas import Dispensing, EmergencyRequest, EmergencyView
from rerand.features.subjects.urgent import Answer
from rerand.record import canonical
from rerand.record.concealment import as_code
from rerand.record.events import Action, sha256


def look_up_code(trial_request: TrialRequest, *, code: str) -> Dispensing:
    return urgent.answer(trial_request, Permission.SEE_ARMS, partial(_look_up, typed=code))


def unblind_subject(
    trial_request: TrialRequest, *, request: EmergencyRequest, key: str | None
) -> EmergencyView:
    decide = partial(_unblind, request=request, key=key)
    return urgent.answer(trial_request, Permission.UNBLIND_SUBJECT, decide)


def blind_trials_of(service: Service, actor: Actor) -> tuple[list[str], list[str]]:
    """The names of those in which they may unblind a subject: the real ones, and for practice."""
    real: list[str] = []
    practice: list[str] = []
    with service.database.read() as session:
        query = select(Trial, Member).join(Member).where(Member.user_id == actor.id)
        for trial, member in session.execute(query.order_by(Trial.name)).all():
            transaction = TrialTransaction(service, session, trial, actor.name, member)
            if trial.blind and transaction.may(Permission.UNBLIND_SUBJECT):
                (practice if transaction.design.practice else real).append(trial.name)
    return real, practice


def _look_up(transaction: TrialTransaction, typed: str) -> Answer[Dispensing]:
    code = as_code(typed)
    try:
        subject, standing = find(transaction, Subject.code == code)
        arm = arm_of(transaction, subject)
    except (NotFound, Conflict) as refusal:
        return Answer(refusal, _failure(transaction, "code", typed, refusal))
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
        return Answer(view, None)
    # The code is secret too: a pharmacist who prepares one arm first looks its codes up first.
    entry = Entry.of(
        transaction,
        Action.DISCLOSED,
        data={"what": "code"},
        secret={"code": code, "arm": transaction.codec.encode_arm(arm)},
    )
    return Answer(view, entry)


def _unblind(
    transaction: TrialTransaction, request: EmergencyRequest, key: str | None
) -> Answer[EmergencyView]:
    try:
        subject = find_meant(transaction, request.typed, is_code=request.id is None)
        arm = arm_of(transaction, subject)
    except (NotFound, Conflict) as refusal:
        return Answer(refusal, _failure(transaction, "emergency", request.typed, refusal))
    entry = Entry.of(
        transaction,
        Action.SUBJECT_UNBLINDED,
        id=_retry_id(transaction, subject, request, key),
        data={},
        secret={"arm": transaction.codec.encode_arm(arm)},
        subject=subject.label,
        reason=storable(transaction.session, request.reason),
    )
    if entered := transaction.session.get(EnteredEvent, entry.id):
        earlier = transaction.session.get_one(Emergency, (transaction.trial.id, entered.number))
        gives_away = earlier.gives_away
        requested_at = earlier.requested_at
    else:
        gives_away, _ = whom_it_gives_away(transaction, subject)
        requested_at = entry.time
    view = EmergencyView(
        id=subject.label,
        arm=transaction.design.arm_name(arm),
        gives_away=at_own_sites(transaction, gives_away),
        requested_by=transaction.actor,
        requested_at=requested_at,
        warnings=arm_warnings(transaction, subject.cohort) or None,
    )
    return Answer(view, entry)


def _retry_id(
    transaction: TrialTransaction, subject: Subject, request: EmergencyRequest, key: str | None
) -> str | None:
    """A repeat is recorded once. The same key with another subject is answered, and recorded."""
    if key is None:
        return None
    parts = [transaction.trial.public_key, transaction.actor, key, subject.label, request.reason]
    return sha256(canonical.dumps(parts).encode())


def _failure(
    transaction: TrialTransaction, what: str, typed: str, refusal: Refusal
) -> Entry | None:
    """The same whether the subject is at another site or does not exist."""
    if not transaction.trial.blind:
        return None
    cause = "not found" if isinstance(refusal, NotFound) else "not allocated"
    data = {"what": what, "cause": cause}
    secret = {"typed": storable(transaction.session, typed[: limits.TEXT_LENGTH])}
    return Entry.of(transaction, Action.LOOKUP_FAILED, data=data, secret=secret)
