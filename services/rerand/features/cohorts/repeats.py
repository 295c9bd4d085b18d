"""Nobody is enrolled twice, under one id or under two that look alike."""

from collections.abc import Mapping
from typing import TypeVar

from sqlalchemy import Row, select

from rerand.core.permissions import Permission
from rerand.core.transactions import Denied, TrialTransaction
from rerand.db.tables.cohorts import Subject
from rerand.db.tables.subjects import Standing
from rerand.db.tables.waiting import Place, Registration
from rerand.errors import Conflict
from rerand.faults import Fault
from rerand.features.cohorts import queries
from rerand.intake.batch import Batch
from rerand.intake.ids.other_spellings import difference, keys_of, twin_keys
from rerand.look_alikes import repeat_key
from rerand.text import id_key

Match = TypeVar("Match")

_KEYS_AT_ONCE = 20_000


class IdInUse(Denied):
    """An id belongs to a subject at a site that the caller may not see."""

    status = 409

    def __init__(self) -> None:
        super().__init__(
            "Nothing was stored. An id that you sent is already in use in this trial. Check the "
            "ids, or ask an investigator, whose dry run shows which it is",
            Permission.ENROLL,
        )
        self.details = {"cause": "an id is in use at another site"}


def refuse_repeats(transaction: TrialTransaction, batch: Batch) -> None:
    """Refuse an id that is like another in the batch, or one enrolled at the caller's sites."""
    _refuse_repeats_within(batch)
    enrolled_by_key = _enrolled_look_alikes(transaction, batch)
    faults = []
    has_exact_repeat = False
    for subject in batch.subjects:
        enrolled = _find_look_alike(subject.id, enrolled_by_key)
        if enrolled is None:
            continue
        if enrolled.label == subject.id:
            cause = f"is already enrolled, in cohort {enrolled.cohort}"
            has_exact_repeat = True
        else:
            cause = f"is a likely repeat of {enrolled.label} in cohort {enrolled.cohort}"
            cause += f": {difference(subject.id, enrolled.label)}"
        faults.append(Fault(f"{subject.id} {cause}", subject.row, batch.id_column))
    if not faults:
        return

    message = faults[0].message
    if len(faults) > 1:
        message += f", and {len(faults) - 1} more are enrolled too"
    message += ". Nothing was stored. Send only new subjects"
    if has_exact_repeat:
        message += ", or use the skip_enrolled option"
    raise Conflict(message, faults)


def refuse_already_waiting(transaction: TrialTransaction, batch: Batch) -> None:
    """Refuse an id that is like one on the waiting list at the caller's sites."""
    query = queries.waiting(transaction).with_only_columns(Registration.key, Registration.label)
    if transaction.sites is not None:
        query = query.where(Registration.site_key.in_(transaction.sites))
    labels_by_key = {row.key: row.label for row in transaction.session.execute(query)}
    if not labels_by_key:
        return
    faults = []
    for subject in batch.subjects:
        label = _find_look_alike(subject.id, labels_by_key)
        if label is None:
            continue
        cause = f"{subject.id} is already on the waiting list"
        if label != subject.id:
            cause += f", as {label}"
        faults.append(Fault(cause, subject.row, batch.id_column))
    if faults:
        raise Conflict(f"{faults[0].message}. Nothing was stored", faults)


def refuse_ids_of_other_sites(transaction: TrialTransaction, batch: Batch) -> None:
    """Refuse an id that is in use at a site where the other checks did not look.

    A caller who is limited to some sites must not be able to try out the ids of the others. So this
    check comes after every other, a dry run leaves it out, and its refusal names no row and is
    logged.
    """
    if transaction.sites is None:
        return
    session = transaction.session
    enrolled = select(Subject.key).filter_by(trial_id=transaction.trial.id)
    waiting = select(Registration.key).filter_by(trial_id=transaction.trial.id, state=Place.WAITING)
    for keys in _keys_in_chunks(batch):
        is_enrolled = session.scalar(enrolled.where(Subject.key.in_(keys)).limit(1))
        is_waiting = session.scalar(waiting.where(Registration.key.in_(keys)).limit(1))
        if is_enrolled or is_waiting:
            raise IdInUse


def refuse_plain_repeats(transaction: TrialTransaction, batch: Batch) -> None:
    """Refuse only the repeats that `verify` would reject.

    This is for a cohort that is entered again after a restore, which was admitted once already.
    """
    query = select(Subject.label).filter_by(trial_id=transaction.trial.id)
    enrolled = {id_key(label) for label in transaction.session.scalars(query)}
    for subject in batch.subjects:
        if id_key(subject.id) in enrolled:
            fault = Fault(f"{subject.id} is already enrolled", subject.row, batch.id_column)
            raise Conflict(f"{fault.message}. Nothing was stored", [fault])


def _refuse_repeats_within(batch: Batch) -> None:
    """Refuse two ids of which a spreadsheet makes one into the other, such as 1001 and 1001.0."""
    subjects_by_key = {repeat_key(subject.id): subject for subject in batch.subjects}
    faults_by_row = {}
    for subject in batch.subjects:
        for key in twin_keys(subject.id):
            other = subjects_by_key.get(key)
            if other is None:
                continue
            first, later = sorted((subject, other), key=lambda one: one.row)
            cause = f"{later.id} is a likely repeat of {first.id} in row {first.row}"
            faults_by_row[later.row] = Fault(cause, later.row, batch.id_column)
    faults = [faults_by_row[row] for row in sorted(faults_by_row)]
    if faults:
        raise Conflict(f"{faults[0].message}. Nothing was stored", faults)


def _enrolled_look_alikes(
    transaction: TrialTransaction, batch: Batch
) -> dict[str, Row[str, str, int]]:
    """Read, by key, the subjects at the caller's sites whose id is like one in the batch."""
    query = select(Subject.key, Subject.label, Subject.cohort).join(Standing)
    query = query.where(Subject.trial_id == transaction.trial.id)
    if transaction.sites is not None:
        query = query.where(Standing.site_key.in_(transaction.sites))
    enrolled_by_key = {}
    for keys in _keys_in_chunks(batch):
        for row in transaction.session.execute(query.where(Subject.key.in_(keys))):
            enrolled_by_key[row.key] = row
    return enrolled_by_key


def _find_look_alike(label: str, by_key: Mapping[str, Match]) -> Match | None:
    for key in keys_of(label):
        if key in by_key:
            return by_key[key]
    return None


def _keys_in_chunks(batch: Batch) -> list[list[str]]:
    """List the keys of the batch's ids, in chunks that each fit in one statement."""
    keys = []
    for subject in batch.subjects:
        keys += keys_of(subject.id)
    starts = range(0, len(keys), _KEYS_AT_ONCE)
    return [keys[start : start + _KEYS_AT_ONCE] for start in starts]
