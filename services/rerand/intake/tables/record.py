"""One row of a file, and where in a REDCap project it belongs."""

from dataclasses import dataclass

from rerand.intake.files.cells import Cell, Unusable, is_blank, shown
from rerand.stats.values.spellings import spelling


@dataclass(slots=True)
class InputRecord:
    """One row of a file, cut down to the design's columns."""

    number: int
    cells: dict[str, Cell]
    event: str = ""
    rows: dict[str, int] | None = None
    """For cells that came from another row: that of another event, or of an instance."""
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
        """Whether somebody entered a value."""
        return not is_blank(self.cells.get(name)) and name not in self.unanswered

    def key(self, names: list[str]) -> tuple[str, ...]:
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
        return not is_blank(self.cells.get(name)) or name in (self.remarks or ())
