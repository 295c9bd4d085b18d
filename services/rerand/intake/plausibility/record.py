"""What is on record, to compare new outcomes with."""

from collections import Counter
from collections.abc import Mapping
from dataclasses import dataclass, field

from rerand.intake.batch import Batch, Incoming
from rerand.stats.values.checking import Value

COMPARED = 2_000
"""The most subjects on record that one column is compared with."""


@dataclass(frozen=True, repr=False)
class OutcomeRecord:
    """Only of subjects whom the caller may see."""

    values: Mapping[tuple[str, str], Mapping[str, float]] = field(default_factory=dict)
    """By id and patient, then by column: of those in the batch, and of the latest others."""
    tallies: Mapping[str, Counter[float]] = field(default_factory=dict)
    """For each column of events, how often each value occurs in the whole record."""
    covariates: Mapping[str, Mapping[str, Value]] = field(default_factory=dict)
    """By id, of those in the batch."""

    def of(self, subject: Incoming) -> Mapping[str, float]:
        return self.values.get((subject.id, subject.patient), {})

    def tally_after(self, batch: Batch, column: str) -> Counter[float]:
        """The column's tally once the batch is stored. A None in the batch takes a value back."""
        tally = Counter(self.tallies.get(column, ()))
        for subject in batch.subjects:
            if column not in subject.values:
                continue
            old = self.of(subject).get(column)
            new = subject.values[column]
            if old is not None:
                tally[old] -= 1
            if new is not None:
                tally[float(new)] += 1
        return +tally  # without the values that no longer occur
