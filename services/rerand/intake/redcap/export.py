"""A file's rows as records, with whatever REDCap has added to them."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

from rerand import limits
from rerand.faults import Fault, InputError
from rerand.intake.files.cells import Cell, Unusable, shown
from rerand.intake.layout import ExpectedColumn, TableLayout
from rerand.intake.options import Upload
from rerand.intake.redcap.blanks import cell_at, instance_in, instrument_in, name_in, was_empty
from rerand.intake.redcap.boxes import Boxes
from rerand.intake.redcap.event_column import find_event_column
from rerand.intake.redcap.events import choose_events
from rerand.intake.redcap.forms import RedcapForms
from rerand.intake.redcap.instances import fold_instances
from rerand.intake.redcap.joining import join_events, split_by_event
from rerand.intake.tables.headers import TableHeader
from rerand.intake.tables.record import InputRecord
from rerand.intake.tables.redcap_names import ACCESS_GROUP, INSTANCE, INSTRUMENT, place_of

# What the audit log keeps of the events that were read.
_MOST_EVENTS_LOGGED = 100
_LONGEST_NAME_LOGGED = 100


@dataclass
class RecordSelection:
    """The records to check, and what there is to say of how they were chosen."""

    records: list[InputRecord]
    faults: list[Fault] = field(default_factory=list)
    warnings: list[Fault] = field(default_factory=list)
    origin: dict[str, Any] = field(default_factory=dict)


class RedcapExport:
    """Any file can be read through this. Without REDCap's columns, each row is one record."""

    def __init__(self, header: TableHeader, layout: TableLayout, upload: Upload) -> None:
        self._header = header
        self._layout = layout
        if layout.group == "outcomes" and upload.outcome_event:
            upload = replace(upload, event=upload.outcome_event)
        self._upload = upload
        self._event_place = find_event_column(header, layout, upload)
        self._instrument_place = place_of(header.names, INSTRUMENT)
        self._instance_place = place_of(header.names, INSTANCE)
        self._check_options()

        redcap_places = self._redcap_places()
        self._is_redcap = bool(redcap_places)
        id_places = header.places.get(layout.id_column, ())
        forms = RedcapForms(header, redcap_places.union(id_places))
        self._boxes = Boxes(header, layout, forms)
        self._boxes.find_labels(self._rows())
        self._value_names = [
            name for name in layout.named("value", "confirmation") if name != layout.site
        ]
        self._repeat_rows = 0
        self._passed_over: dict[str, int] = {}
        """By id, the first row of a repeating instrument that had none of the design's values."""

    @property
    def has_one_row_per_subject(self) -> bool:
        return self._event_place is None and not self._has_repeats

    @property
    def _has_repeats(self) -> bool:
        return self._instrument_place is not None or self._instance_place is not None

    def record_of(self, number: int, cells: Sequence[Cell]) -> InputRecord | None:
        """Cut a row down to the design's columns.

        Return None for a row of a repeating instrument that has none of the design's values.
        """
        record = InputRecord(number, {})
        for column in self._layout.columns:
            places = self._header.places.get(column.name, [])
            if len(places) == 1:
                record.cells[column.name] = self._cell_of(column, cells, places[0])
        self._boxes.read(record, cells)
        if self.has_one_row_per_subject:
            return record
        record.event = name_in(self._at(cells, self._event_place))
        record.instrument = instrument_in(self._at(cells, self._instrument_place))
        record.instance = instance_in(self._at(cells, self._instance_place))
        if record.instrument:
            self._repeat_rows += 1
            if not any(map(record.says_anything_of, self._value_names)):
                self._passed_over.setdefault(self._id_of(record), number)
                return None
        return record

    def select(self, records: list[InputRecord]) -> RecordSelection:
        """Return one record for each subject, from the results of `record_of` that were kept."""
        selection = RecordSelection(records, warnings=self._only_in_repeats(records))
        if self._event_place is not None and records:
            choice = choose_events(records, self._layout, self._upload.event)
            records, absent = split_by_event(records, self._layout, choice.events)
            selection.warnings += choice.warnings + absent[: limits.FAULTS]
            logged = choice.events[:_MOST_EVENTS_LOGGED]
            selection.origin["events"] = [name[:_LONGEST_NAME_LOGGED] for name in logged]
        if not self.has_one_row_per_subject:
            repeats = {record.number for record in records if record.instrument}
            folded = fold_instances(records, self._layout, self._upload.instance)
            selection.records = join_events(folded, self._layout)
            repeats_read = repeats & _rows_joined_into(selection.records)
            left_out = self._repeat_rows - len(repeats_read)
            if left_out:
                selection.origin["repeat_instrument_rows"] = left_out
        # The list is made in full, since `_remarks` also changes records as it goes.
        remarks = list(self._remarks(selection.records))
        selection.warnings += remarks[: limits.FAULTS]
        return selection

    def _check_options(self) -> None:
        if self._upload.event and self._event_place is None:
            raise InputError("The event option is for files with a redcap_event_name column")
        if self._upload.instance and not self._has_repeats:
            raise InputError(
                "The instance option is for files with a redcap_repeat_instance column"
            )

    def _redcap_places(self) -> set[int]:
        """The places of the columns that REDCap itself adds to an export."""
        access_group = place_of(self._header.names, ACCESS_GROUP)
        places = (self._event_place, self._instrument_place, self._instance_place, access_group)
        return {place for place in places if place is not None}

    def _remarks(self, records: list[InputRecord]) -> Iterator[Fault]:
        """A refusal has no warnings, so why a required value is missing becomes its fault."""
        required = {column.name for column in self._layout.columns if not _allows_missing(column)}
        for record in records:
            for name, remark in (record.remarks or {}).items():
                if name in required and record.cells[name] is None:
                    record.cells[name] = Unusable(f"{remark}. The design requires a value")
                else:
                    yield Fault(remark, record.row_of(name), name)

    def _only_in_repeats(self, records: list[InputRecord]) -> list[Fault]:
        """Warn of each subject all of whose rows `record_of` passed over."""
        if not self._passed_over:
            return []
        present = set(map(self._id_of, records))
        rows = [row for label, row in self._passed_over.items() if label not in present]
        cause = "Left out: the record has only repeating instruments, without the design's columns"
        return [Fault(cause, row) for row in rows[: limits.FAULTS]]

    def _id_of(self, record: InputRecord) -> str:
        return shown(record.cells.get(self._layout.id_column)).strip()

    def _rows(self) -> Iterator[Sequence[Cell]]:
        for number, cells in self._header.body():
            if self._upload.last_row and number > self._upload.last_row:
                return
            if number >= (self._upload.first_row or 0):
                yield cells

    def _cell_of(self, column: ExpectedColumn, cells: Sequence[Cell], place: int) -> Cell:
        """The cell, or None where another program wrote the likes of NA for REDCap's blank."""
        cell = self._at(cells, place)
        if not self._is_redcap or column.role == "id" or not was_empty(cell):
            return cell
        is_level = column.levels is not None and column.levels.named(shown(cell)) is not None
        return cell if is_level else None

    def _at(self, cells: Sequence[Cell], place: int | None) -> Cell:
        return cell_at(self._header.sheet, cells, place)


def _rows_joined_into(records: list[InputRecord]) -> set[int]:
    """The numbers of the other rows from which these records took a cell."""
    rows: set[int] = set()
    for record in records:
        if record.rows:
            rows.update(record.rows.values())
    return rows


def _allows_missing(column: ExpectedColumn) -> bool:
    try:
        column.check(None)
    except ValueError:
        return False
    return True
