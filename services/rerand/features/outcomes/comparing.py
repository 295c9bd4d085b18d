"""How sent outcomes differ from the record. A dry run shows this, and recording stores it."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

from rerand.features.outcomes.queries import Recorded, Values
from rerand.intake.batch import Batch, Incoming
from rerand.record.events import sha256
from rerand.record.formats import Codec


@dataclass(frozen=True, repr=False)
class ComparedRow:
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
        effective = {}
        for name, sent in self.subject.values.items():
            if sent == after.get(name):
                effective[name] = after.get(name)
        return effective


@dataclass(frozen=True, repr=False)
class Comparison:
    """Every row that was sent, beside the record."""

    rows: list[ComparedRow]
    recorded: Recorded
    """The record of the subjects that the rows name. For a cluster, it has every patient."""

    @property
    def update_count(self) -> int:
        return sum(len(row.updates) for row in self.rows)

    def amendments(self) -> Iterator[tuple[ComparedRow, str]]:
        """Yield each recorded value that would change, as its row and column."""
        for row in self.rows:
            for name in row.replaced:
                yield row, name

    def log_entries(self) -> list[dict[str, Any]]:
        """Describe, for the log, each row that changes anything."""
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

    def digest(self, codec: Codec) -> str:
        """Hash the updates. The hash differs if anything else would be stored or replaced."""
        updates = []
        for row in self.rows:
            for name, value in row.updates.items():
                was = _float(row.before.get(name))
                now = _float(value)
                updates.append([row.subject.id, row.subject.patient, name, was, now])
        return sha256(codec.dumps(updates).encode())


def compare(
    batch: Batch, ids_by_label: dict[str, int], recorded: Recorded, *, erasing: bool
) -> Comparison:
    """Compare each row with the record. A None takes a value back only with `erasing`."""
    rows = []
    for subject in batch.subjects:
        subject_id = ids_by_label[subject.id]
        before = recorded.get((subject_id, subject.patient), {})
        updates: Values = {}
        for name, value in subject.values.items():
            assert not isinstance(value, str)  # A level has been read as 0 or 1.
            if value is None and not erasing:
                continue
            if value != before.get(name):
                updates[name] = value
        rows.append(ComparedRow(subject, subject_id, before, updates))
    return Comparison(rows, recorded)


def _float(value: float | None) -> float | None:
    """Give a value one type, since a yes is read as 1 and a number as 1.0."""
    return None if value is None else float(value)
