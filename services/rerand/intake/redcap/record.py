"""One row of a file, and where in a REDCap project it belongs."""

from dataclasses import dataclass

from rerand.intake.cells import Cell


@dataclass(slots=True)
class Record:
    """One row of a file, cut down to the design's columns."""

    number: int
    cells: dict[str, Cell]
    event: str = ""
    rows: dict[str, int] | None = None
    """For cells that came from the row of another event."""
