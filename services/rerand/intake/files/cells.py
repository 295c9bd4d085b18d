"""What every format is read into: sheets of numbered rows of cells."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field
from typing import Any

from rerand.stats.values.spellings import INVISIBLE

ROWS = 2_000_000
"""The most rows in one file, blank ones included."""


@dataclass(frozen=True, slots=True)
class Labelled:
    """A stored code that has a value label, such as 1 for female."""

    code: float | str
    label: str
    counts_from_one: bool = False
    """Whether the variable has answers for the codes 1 and 2, and none for 0."""


@dataclass(frozen=True, slots=True)
class Unusable:
    """A cell that is a fault wherever the design needs it."""

    cause: str
    text: str = ""


Cell = str | float | bool | Labelled | Unusable | None
Line = tuple[int, Sequence[Cell]]
"""A row that is not blank, with the number that the file's own program gives it."""


@dataclass(frozen=True)
class FileSheet:
    """A sheet of a workbook, a data set, or a text file split at one of the delimiters."""

    lines: Callable[[], Iterator[Line]]
    """Reads the rows again from the top, each time that it is called."""
    origin: dict[str, Any]
    """The format, the encoding and the like, for the audit log."""
    name: str | None = None
    hidden_rows: frozenset[int] = frozenset()
    titles: dict[str, str] = field(default_factory=dict)
    """What a data set calls each of its variables."""
    clean: Callable[[str], str | Unusable] = str
    """Finishes decoding a cell. Only cells that are used are worth it."""
    is_hidden: bool = False
    hidden_columns: tuple[range, ...] = ()
    """These and the keys below are places. A place is a cell's index in its row, from 0."""
    formats: dict[int, list[tuple[int, str]]] = field(default_factory=dict)
    """Each row at which a column's display of numbers changes, with Excel's code for it."""
    exact_below: dict[int, int] = field(default_factory=dict)
    """For a variable of low precision, the size from which it rounds whole numbers."""
    column_warnings: dict[int, str] = field(default_factory=dict)
    """Each is given only if the design uses its column."""
    warnings: tuple[str, ...] = ()

    @property
    def is_text(self) -> bool:
        return "delimiter" in self.origin

    @property
    def is_dataset(self) -> bool:
        """Whether it is from SAS, SPSS or Stata, so that its first line always holds the names."""
        return not self.is_text and not self.name

    def hides_column(self, place: int) -> bool:
        return any(place in span for span in self.hidden_columns)


def shown(cell: Cell) -> str:
    """Return the cell's text, as the file's own program would show it."""
    if isinstance(cell, str):
        return cell if cell.isascii() else cell.translate(INVISIBLE)
    if isinstance(cell, Labelled):
        return cell.label
    if isinstance(cell, Unusable):
        return cell.text
    if isinstance(cell, bool):
        return str(cell).upper()
    if cell is None:
        return ""
    return repr(cell).removesuffix(".0")


def is_blank(cell: Cell) -> bool:
    return not isinstance(cell, Unusable) and not shown(cell).strip()
