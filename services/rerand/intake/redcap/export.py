"""A file's rows as records, with whatever REDCap has added to them."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

from rerand.faults import Fault, InputError
from rerand.intake.cells import Cell, is_blank, shown
from rerand.intake.headers import Header
from rerand.intake.layout import Layout
from rerand.intake.options import Upload
from rerand.intake.redcap.boxes import ticked
from rerand.intake.redcap.events import select_events
from rerand.intake.redcap.names import EVENT, INSTRUMENT, place_of
from rerand.intake.redcap.record import Record


@dataclass
class Selection:
    records: list[Record]
    faults: list[Fault] = field(default_factory=list)
    warnings: list[Fault] = field(default_factory=list)
    origin: dict[str, Any] = field(default_factory=dict)


class Export:
    """Any file can be read through this. Without REDCap's columns, each row is one record."""

    def __init__(self, header: Header, layout: Layout, upload: Upload) -> None:
        self._header = header
        self._layout = layout
        self._upload = upload
        self._event = place_of(header.names, EVENT)
        self._instrument = place_of(header.names, INSTRUMENT)
        self._repeats = 0
        if self._event is None and upload.event:
            raise InputError("The event option is for files with a redcap_event_name column")

    @property
    def has_one_row_per_subject(self) -> bool:
        return self._event is None

    def project(self, number: int, cells: Sequence[Cell]) -> Record | None:
        """The row, cut down to the design's columns. None if it is of no use and no concern."""
        if not is_blank(self._at(cells, self._instrument)):
            self._repeats += 1
            return None
        own: dict[str, Cell] = {}
        for column in self._layout.columns:
            if len(places := self._header.places.get(column.name, [])) == 1:
                own[column.name] = self._at(cells, places[0])
            elif boxes := self._header.boxes.get(column.name):
                choices = [(choice, self._at(cells, place)) for place, choice in boxes.items()]
                own[column.name] = ticked(column, choices)
        return Record(number, own, shown(self._at(cells, self._event)))

    def select(self, records: list[Record]) -> Selection:
        """One record for each subject, out of those that `project` gave and the caller kept."""
        selection = Selection(records)
        if self._event is not None and records:
            kept, events, absent = select_events(records, self._layout, self._upload.event)
            selection = Selection(kept, warnings=absent)
            selection.origin["events"] = [name[:100] for name in events[:100]]
        if self._repeats:
            selection.origin["repeat_instrument_rows"] = self._repeats
        return selection

    def _at(self, cells: Sequence[Cell], place: int | None) -> Cell:
        cell = cells[place] if place is not None and place < len(cells) else None
        return self._header.sheet.clean(cell) if isinstance(cell, str) else cell
