"""The two ways to one subject's arm in a blinded trial. Both need only the database."""

from sqlalchemy import select

from rerand import clock
from rerand.cohorts import queries
from rerand.cohorts.models import Assignment, Subject
from rerand.errors import Conflict
from rerand.formats.concealment import as_code
from rerand.formats.emergencies import given_away
from rerand.formats.events import Action
from rerand.subjects.actions import at_own_sites, find
from rerand.subjects.models import Emergency
from rerand.subjects.schemas import Dispensing, EmergencyRequest, EmergencyView
from rerand.trials.access import Call, Work
from rerand.trials.permissions import Permission
from rerand.trials.retries import once


def look_up_code(call: Call, *, code: str) -> Dispensing:
    with call.read(Permission.SEE_ARMS) as work:
        subject, standing = find(work, Subject.code == as_code(code), Permission.SEE_ARMS)
        work.disclose("code", code=subject.code)
        return Dispensing(
            code=as_code(code),
            id=subject.label,
            site=standing.site,
            arm=_arm_name(work, subject),
            withdrawn=standing.withdrawn,
            randomized_in_error=standing.randomized_in_error,
        )


def unblind_subject(call: Call, *, request: EmergencyRequest, key: str | None) -> EmergencyView:
    with call.write(Permission.UNBLIND_SUBJECT) as work:
        by_code = Subject.code == as_code(request.code or "")
        match = by_code if request.id is None else Subject.label == request.id
        subject, _ = find(work, match, Permission.UNBLIND_SUBJECT)
        arm = _arm_name(work, subject)
        asked = request.model_dump()
        number = once(work, "emergency", key, asked, lambda: _store(work, subject, request.reason))
        emergency = work.session.get_one(Emergency, (work.trial.id, number))
        return EmergencyView(
            id=subject.label,
            arm=arm,
            gives_away=at_own_sites(work, emergency.gives_away),
            requested_by=emergency.requested_by,
            requested_at=emergency.requested_at,
        )


def _arm_name(work: Work, subject: Subject) -> str:
    if (assignment := work.session.get(Assignment, subject.id)) is None:
        raise Conflict(f"The subject has no arm yet: cohort {subject.cohort} is not allocated")
    return work.design.arm_name(assignment.arm)


def _store(work: Work, subject: Subject, reason: str) -> int:
    grouping = work.session.get_one(Assignment, subject.id).grouping
    mates = queries.subjects(work).where(Subject.cohort == subject.cohort)
    mates = mates.join(Assignment).where(Assignment.grouping == grouping)
    found = work.session.execute(mates.with_only_columns(Subject.label, Assignment.arm))
    arms = {label: arm for label, arm in found}  # noqa: C416
    earlier = mates.where(Subject.id.in_(select(Emergency.subject_id)))
    known = {subject.label, *work.session.scalars(earlier.with_only_columns(Subject.label))}
    certain, deducible = given_away(arms, known, work.design.share)
    event = work.record(
        Action.SUBJECT_UNBLINDED,
        {"cohort": subject.cohort},
        emergency={"id": subject.label, "reason": reason, "gives_away": certain},
        arm={"arm": arms[subject.label], "gives_away": deducible},
    )
    work.session.add(
        Emergency(
            trial_id=work.trial.id,
            number=event["number"],
            subject_id=subject.id,
            gives_away=certain,
            requested_by=work.actor,
            requested_at=clock.now(),
        )
    )
    return int(event["number"])
