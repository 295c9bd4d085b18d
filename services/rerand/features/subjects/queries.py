"""Finding a subject at the caller's sites, and their arm."""

from sqlalchemy import ColumnElement

from rerand.core import missing_checkpoints
from rerand.core.transactions import RESTORED, TrialTransaction
from rerand.db.tables.cohorts import Assignment, Subject
from rerand.db.tables.recovery import LossStatus
from rerand.db.tables.subjects import Standing
from rerand.db.tables.trials import State
from rerand.errors import Conflict, NoSuchSubject
from rerand.features.cohorts.queries import visible_subjects


def find_subject(
    transaction: TrialTransaction, condition: ColumnElement[bool]
) -> tuple[Subject, Standing]:
    """Find the subject who meets a condition.

    A subject of another site is not found, since any other refusal would show that the id exists.
    """
    query = visible_subjects(transaction).join(Standing).where(condition)
    found = transaction.session.execute(query.with_only_columns(Subject, Standing)).first()
    if found is None:
        raise no_such_subject(transaction)
    subject, standing = found
    return subject, standing


def no_such_subject(
    transaction: TrialTransaction, advice: str = "Check each letter and digit"
) -> NoSuchSubject:
    """Make the refusal for a subject who was not found."""
    where = " at your sites" if transaction.sites else ""
    sentences = [f"The trial has no such subject{where}"]
    # Why the subject may be missing comes first, so that a near match is not taken for them.
    if transaction.trial.state == State.ENROLLING and transaction.awaiting_recovery:
        sentences += [RESTORED, "Until then, the pharmacy's records say what was dispensed"]
    elif missing_checkpoints.lost_cohorts(transaction, LossStatus.UNRECOVERABLE):
        sentences.append("If a restore lost them, the pharmacy's records say what was dispensed")
    elif transaction.design.waiting_list:
        sentences.append("Those who still wait have no arm, and are under `rerand waiting`")
    if transaction.sites:
        sentences.append("For a subject of another site, ask that site or an investigator")
    sentences.append(advice)
    return NoSuchSubject(". ".join(sentences))


def at_own_sites(transaction: TrialTransaction, labels: list[str]) -> list[str]:
    """Keep only the ids of subjects at the caller's sites."""
    if transaction.sites is None or not labels:
        return labels
    query = visible_subjects(transaction).where(Subject.label.in_(labels))
    return list(transaction.session.scalars(query.with_only_columns(Subject.label)))


def arm_of(transaction: TrialTransaction, subject: Subject) -> int:
    """Read a subject's arm, or refuse if they have none yet. This checks no permission."""
    assignment = transaction.session.get(Assignment, subject.id)
    if assignment is None:
        raise Conflict(f"The subject has no arm yet: cohort {subject.cohort} is not allocated")
    return assignment.arm
