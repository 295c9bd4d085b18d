"""What a method keeps from one cohort to the next, for many runs at once."""

from dataclasses import dataclass, field, replace

import numpy as np

from rerand.stats.arrays import Ints


@dataclass(frozen=True, repr=False)
class Memory:
    """Tables of whole numbers, under names that the method chooses.

    A table has a column for each run. It starts as zeros, and the method changes it in place.
    """

    runs: int
    saved: dict[str, Ints] = field(default_factory=dict)
    unsaved: dict[str, Ints] = field(default_factory=dict)
    columns: range | None = None
    """The runs that this view shows. By default, all."""

    def table(self, name: str, rows: int) -> Ints:
        """The service stores it unencrypted, so it may hold only counts of what is past."""
        return self._view(self.saved, name, rows)

    def secret_table(self, name: str, rows: int) -> Ints:
        """It is never stored. So it may be zeros at any cohort, and must then be derived again."""
        return self._view(self.unsaved, name, rows)

    def of_runs(self, runs: slice) -> "Memory":
        """A view of some of the runs. Threads may work on views that do not overlap."""
        return replace(self, columns=self._columns[runs])

    def copy_of_runs(self, runs: Ints) -> "Memory":
        """A new memory, with a column for each of these runs."""
        saved = {name: table[:, runs] for name, table in self.saved.items()}
        unsaved = {name: table[:, runs] for name, table in self.unsaved.items()}
        return Memory(len(runs), saved, unsaved)

    @property
    def _columns(self) -> range:
        return range(self.runs) if self.columns is None else self.columns

    def _view(self, tables: dict[str, Ints], name: str, rows: int) -> Ints:
        if name not in tables:
            # Another thread may have got here first, and `setdefault` then keeps its table.
            tables.setdefault(name, np.zeros((rows, self.runs), np.int32))
        return tables[name][:, self._columns.start : self._columns.stop]
