"""What a submission would do to the record. The dry run shows this, and recording stores it."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

from rerand.features.outcomes.queries import Recorded, Values
from rerand.intake.batch import Batch, Incoming
from rerand.record import canonical
from rerand.record.events import sha256


@dataclass(frozen=True, repr=False)
class Row:
    """One row that was sent, beside its subject's record."""

    subject: Incoming
    subject_id: int
    before: Values
    updates: Values
    """The values that differ from the record. None takes one back."""

    @property
    def after(self) -> Values:
        return self.before | self.updates

    @property
    def replaced(self) -> dict[str, float]:
        """The recorded values that the updates replace."""
        old_values = {name: self.before.get(name) for name in self.updates}
        return {name: old for name, old in old_values.items() if old is not None}

    @property
    def effective(self) -> Values:
        """What was sent, without the blanks that leave a recorded value alone."""
        after = self.after
        sent = self.subject.values
        return {name: after.get(name) for name in sent if sent[name] == after.get(name)}


@dataclass(frozen=True, repr=False)
class Comparison:
    rows: list[Row]
    recorded: Recorded
    """Of the subjects that the rows name, with every patient of a cluster."""

    @property
    def updates(self) -> int:
        return sum(len(row.updates) for row in self.rows)

    def amendments(self) -> Iterator[tuple[Row, str]]:
        """Each recorded value that would change, as its row and column."""
        for row in self.rows:
            for name in row.replaced:
                yield row, name

    def log_entries(self) -> list[dict[str, Any]]:
        entries = []
        for row in self.rows:
            if not row.updates:
                continue
            entry: dict[str, Any] = {"id": row.subject.id, "outcomes": row.updates}
            if row.subject.patient:
                entry["patient"] = row.subject.patient
            if row.replaced:
                entry["was"] = row.replaced
            entries.append(entry)
        return entries

    def digest(self) -> str:
        """It differs if anything else would be stored or replaced."""
        updates = [
            [row.subject.id, row.subject.patient, name, _float(row.before.get(name)), _float(value)]
            for row in self.rows
            for name, value in row.updates.items()
        ]
        return sha256(canonical.dumps(updates).encode())


def compare(batch: Batch, ids: dict[str, int], recorded: Recorded, *, erasing: bool) -> Comparison:
    """With `erasing`, a None takes the recorded value back. Without, it leaves it."""
    rows = []
    for subject in batch.subjects:
        subject_id = ids[subject.id]
        before = recorded.get((subject_id, subject.patient), {})
        updates: Values = {}
        for name, value in subject.values.items():
            assert not isinstance(value, str)  # a level has been read as 0 or 1
            if value != before.get(name) and (value is not None or erasing):
                updates[name] = value
        rows.append(Row(subject, subject_id, before, updates))
    return Comparison(rows, recorded)


def _float(value: float | None) -> float | None:
    """A yes is read as 1, and a number as 1.0."""
    return None if value is None else float(value)
