"""Nobody is enrolled twice, under one id or under two that look alike."""

from typing import Any

from sqlalchemy import Row, select

from rerand.core.permissions import Permission
from rerand.core.transactions import Denied, TrialTransaction
from rerand.db.tables.cohorts import Subject
from rerand.db.tables.subjects import Standing
from rerand.db.tables.waiting import Place, Registration
from rerand.errors import Conflict
from rerand.faults import Fault
from rerand.intake.batch import Batch, Incoming
from rerand.intake.ids.other_spellings import difference, keys_of, twin_keys
from rerand.look_alikes import repeat_key
from rerand.text import id_key

_KEYS_AT_ONCE = 20_000


def refuse_repeats(transaction: TrialTransaction, batch: Batch) -> None:
    _refuse_twins(batch)
    enrolled = _enrolled_like(transaction, batch)
    faults, exact = [], False
    for subject in batch.subjects:
        found = next((enrolled[key] for key in keys_of(subject.id) if key in enrolled), None)
        if found is None:
            continue
        if found.label == subject.id:
            cause, exact = f"is already enrolled, in cohort {found.cohort}", True
        else:
            cause = f"is a likely repeat of {found.label} in cohort {found.cohort}"
            cause += f": {difference(subject.id, found.label)}"
        faults.append(Fault(f"{subject.id} {cause}", subject.row, batch.id_column))
    if faults:
        others = f", and {len(faults) - 1} more are enrolled too" if len(faults) > 1 else ""
        advice = ", or use the skip_enrolled option" if exact else ""
        advice = f"Nothing was stored. Send only new subjects{advice}"
        raise Conflict(f"{faults[0].message}{others}. {advice}", faults)


def refuse_plain_repeats(transaction: TrialTransaction, batch: Batch) -> None:
    """For a cohort that was allocated before. It was admitted then, so only `verify` has a say."""
    query = select(Subject.label).filter_by(trial_id=transaction.trial.id)
    enrolled = {id_key(label) for label in transaction.session.scalars(query)}
    for subject in batch.subjects:
        if id_key(subject.id) in enrolled:
            fault = Fault(f"{subject.id} is already enrolled", subject.row, batch.id_column)
            raise Conflict(f"{fault.message}. Nothing was stored", [fault])


def _enrolled_like(transaction: TrialTransaction, batch: Batch) -> dict[str, Row[Any]]:
    query = select(Subject.key, Subject.label, Subject.cohort).join(Standing)
    query = query.where(Subject.trial_id == transaction.trial.id)
    if transaction.sites is not None:  # `refuse_ids_of_other_sites` sees to the rest
        query = query.where(Standing.site_key.in_(transaction.sites))
    return {
        row.key: row
        for keys in _keys_in_parts(batch)
        for row in transaction.session.execute(query.where(Subject.key.in_(keys)))
    }


def _keys_in_parts(batch: Batch) -> list[list[str]]:
    """A statement can hold only so many."""
    keys = [key for subject in batch.subjects for key in keys_of(subject.id)]
    return [keys[first : first + _KEYS_AT_ONCE] for first in range(0, len(keys), _KEYS_AT_ONCE)]


def refuse_ids_of_other_sites(transaction: TrialTransaction, batch: Batch) -> None:
    """For a caller who is limited to sites, and must not be able to try out the others' ids.

    So a dry run leaves it out, it comes after every other check, it names no row, and it is logged.
    """
    if transaction.sites is None:
        return
    enrolled = select(Subject.key).filter_by(trial_id=transaction.trial.id)
    waiting = select(Registration.key).filter_by(trial_id=transaction.trial.id, state=Place.WAITING)
    for some in _keys_in_parts(batch):
        is_enrolled = transaction.session.scalar(enrolled.where(Subject.key.in_(some)).limit(1))
        is_waiting = transaction.session.scalar(waiting.where(Registration.key.in_(some)).limit(1))
        if is_enrolled or is_waiting:
            raise IdInUse


class IdInUse(Denied):
    status = 409

    def __init__(self) -> None:
        super().__init__(
            "Nothing was stored. An id that you sent is already in use in this trial. Check the "
            "ids, or ask an investigator, whose dry run shows which it is",
            Permission.ENROLL,
        )
        self.details = {"cause": "an id is in use at another site"}


def _refuse_twins(batch: Batch) -> None:
    by_key = {repeat_key(subject.id): subject for subject in batch.subjects}
    pairs: dict[int, tuple[Incoming, Incoming]] = {}
    for subject in batch.subjects:
        for twin in filter(None, map(by_key.get, twin_keys(subject.id))):
            first, later = sorted((subject, twin), key=lambda one: one.row)
            pairs[later.row] = first, later
    faults = []
    for row, (first, later) in sorted(pairs.items()):
        cause = f"{later.id} is a likely repeat of {first.id} in row {first.row}"
        faults.append(Fault(cause, row, batch.id_column))
    if faults:
        raise Conflict(f"{faults[0].message}. Nothing was stored", faults)
