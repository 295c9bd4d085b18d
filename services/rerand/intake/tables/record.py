"""The rows of an upload, cut down to the design's columns but not yet checked."""

from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Any

from rerand.faults import Fault
from rerand.intake.files.cells import Cell, Unusable, is_blank, shown
from rerand.stats.values.spellings import spelling


@dataclass(slots=True)
class InputRecord:
    """The unchecked cells of one row, by the design's name for each column.

    Only `number` and `cells` are set, unless the row is from a REDCap export or has checkboxes.
    """

    number: int
    cells: dict[str, Cell]
    event: str = ""
    rows: dict[str, int] | None = None
    """By column, the row of each cell that was taken from another event or instance."""
    instrument: str = ""
    """The repeating instrument that the row is an instance of."""
    instance: int | None = None
    unanswered: frozenset[str] = frozenset()
    """Boxes that are not ticked, where nothing shows that the question was put."""
    remarks: dict[str, str] | None = None
    """By column, the warning that is due if the cell is read."""

    def row_of(self, name: str) -> int:
        return (self.rows or {}).get(name, self.number)

    def holds(self, name: str) -> bool:
        """Return whether somebody entered a value in this column."""
        return not is_blank(self.cells.get(name)) and name not in self.unanswered

    def key(self, names: list[str]) -> tuple[str, ...]:
        """Return the text of these columns, by which the rows of one subject are matched."""
        return tuple(shown(self.cells.get(name)).strip() for name in names)

    def remark_on(self, name: str, remark: str) -> None:
        self.remarks = self.remarks or {}
        self.remarks.setdefault(name, remark)

    def take(self, other: "InputRecord", name: str) -> None:
        """Replaces one cell with that of another row."""
        self.cells[name] = other.cells[name]
        self.rows = self.rows or {}
        self.rows[name] = other.row_of(name)
        self.unanswered = (self.unanswered - {name}) | (other.unanswered & {name})
        if self.remarks:
            self.remarks.pop(name, None)
        if other.remarks and name in other.remarks:
            self.remark_on(name, other.remarks[name])

    def join(self, other: "InputRecord", advice: str) -> None:
        """Fills the gaps from another row. Where the two differ, the cell becomes a fault."""
        for name, cell in other.cells.items():
            own = self.cells[name]
            if self.holds(name):
                is_settled = isinstance(own, Unusable) or not other.holds(name)
                if not is_settled and spelling(shown(cell)) != spelling(shown(own)):
                    cause = f"Differs from row {self.row_of(name)}. {advice}"
                    self.take(other, name)
                    self.cells[name] = Unusable(cause, shown(cell))
            elif other.holds(name) or (is_blank(own) and other.says_anything_of(name)):
                self.take(other, name)

    def says_anything_of(self, name: str) -> bool:
        """Return whether the column has a value or a remark."""
        return not is_blank(self.cells.get(name)) or name in (self.remarks or ())


@dataclass(frozen=True)
class UncheckedRecords:
    """All the records of a file or of a JSON body."""

    records: Iterator[InputRecord]
    faults: list[Fault]
    """This list may grow as `records` is read."""
    origin: dict[str, Any]
    """Where the rows came from and how they were read, for the audit log."""
    warnings: list[Fault] = field(default_factory=list)
