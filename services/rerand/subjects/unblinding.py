"""The two ways to one subject's arm in a blinded trial. Both need only to read the database."""

from functools import partial

from sqlalchemy import select

from rerand import limits
from rerand.accounts.tokens import Actor
from rerand.audit.models import EnteredEvent
from rerand.cohorts.models import Assignment, Subject
from rerand.database.encoding import storable
from rerand.errors import Conflict, NotFound, Refusal
from rerand.formats import canonical
from rerand.formats.concealment import as_code
from rerand.formats.events import Action, sha256
from rerand.recovery.losses import arm_warnings
from rerand.service import Service
from rerand.subjects import urgent
from rerand.subjects.actions import at_own_sites, find
from rerand.subjects.entries import Entry, whom_it_gives_away
from rerand.subjects.matching import find_meant
from rerand.subjects.models import Emergency
from rerand.subjects.moves import both_sites
from rerand.subjects.schemas import Dispensing, EmergencyRequest, EmergencyView
from rerand.subjects.urgent import Answer
from rerand.trials.access import Call, Work
from rerand.trials.models import Member, Trial
from rerand.trials.permissions import Permission


def look_up_code(call: Call, *, code: str) -> Dispensing:
    return urgent.answer(call, Permission.SEE_ARMS, partial(_look_up, typed=code))


def unblind_subject(call: Call, *, request: EmergencyRequest, key: str | None) -> EmergencyView:
    decide = partial(_unblind, request=request, key=key)
    return urgent.answer(call, Permission.UNBLIND_SUBJECT, decide)


def blind_trials_of(service: Service, actor: Actor) -> tuple[list[str], list[str]]:
    """The names of those in which they may unblind a subject: the real ones, and for practice."""
    real: list[str] = []
    practice: list[str] = []
    with service.database.read() as session:
        query = select(Trial, Member).join(Member).where(Member.user_id == actor.id)
        for trial, member in session.execute(query.order_by(Trial.name)).all():
            work = Work(service, session, trial, actor.name, member)
            if trial.blind and work.may(Permission.UNBLIND_SUBJECT):
                (practice if work.design.practice else real).append(trial.name)
    return real, practice


def arm_of(work: Work, subject: Subject) -> int:
    if (assignment := work.session.get(Assignment, subject.id)) is None:
        raise Conflict(f"The subject has no arm yet: cohort {subject.cohort} is not allocated")
    return assignment.arm


def _look_up(work: Work, typed: str) -> Answer[Dispensing]:
    code = as_code(typed)
    try:
        subject, standing = find(work, Subject.code == code)
        arm = arm_of(work, subject)
    except (NotFound, Conflict) as refusal:
        return Answer(refusal, _failure(work, "code", typed, refusal))
    view = Dispensing(
        code=code,
        id=subject.label,
        site=standing.site,
        **both_sites(subject.site, standing.site),
        arm=work.design.arm_name(arm),
        withdrawn=standing.withdrawn,
        randomized_in_error=standing.randomized_in_error,
        warnings=arm_warnings(work, subject.cohort) or None,
    )
    if not work.trial.blind:
        return Answer(view, None)
    # The code is secret too: a pharmacist who prepares one arm first looks its codes up first.
    entry = Entry.of(
        work, Action.DISCLOSED, data={"what": "code"}, secret={"code": code, "arm": arm}
    )
    return Answer(view, entry)


def _unblind(work: Work, request: EmergencyRequest, key: str | None) -> Answer[EmergencyView]:
    try:
        subject = find_meant(work, request.typed, is_code=request.id is None)
        arm = arm_of(work, subject)
    except (NotFound, Conflict) as refusal:
        return Answer(refusal, _failure(work, "emergency", request.typed, refusal))
    entry = Entry.of(
        work,
        Action.SUBJECT_UNBLINDED,
        id=_retry_id(work, subject, request, key),
        data={},
        secret={"arm": arm},
        subject=subject.label,
        reason=storable(work.session, request.reason),
    )
    if entered := work.session.get(EnteredEvent, entry.id):
        earlier = work.session.get_one(Emergency, (work.trial.id, entered.number))
        gives_away = earlier.gives_away
        requested_at = earlier.requested_at
    else:
        gives_away, _ = whom_it_gives_away(work, subject)
        requested_at = entry.time
    view = EmergencyView(
        id=subject.label,
        arm=work.design.arm_name(arm),
        gives_away=at_own_sites(work, gives_away),
        requested_by=work.actor,
        requested_at=requested_at,
        warnings=arm_warnings(work, subject.cohort) or None,
    )
    return Answer(view, entry)


def _retry_id(
    work: Work, subject: Subject, request: EmergencyRequest, key: str | None
) -> str | None:
    """A repeat is recorded once. The same key with another subject is answered, and recorded."""
    if key is None:
        return None
    parts = [work.trial.public_key, work.actor, key, subject.label, request.reason]
    return sha256(canonical.dumps(parts).encode())


def _failure(work: Work, what: str, typed: str, refusal: Refusal) -> Entry | None:
    """The same whether the subject is at another site or does not exist."""
    if not work.trial.blind:
        return None
    cause = "not found" if isinstance(refusal, NotFound) else "not allocated"
    data = {"what": what, "cause": cause}
    secret = {"typed": storable(work.session, typed[: limits.TEXT_LENGTH])}
    return Entry.of(work, Action.LOOKUP_FAILED, data=data, secret=secret)
