"""The design's columns that come from checkboxes: one box as a yes or no, or a field's choice."""

from collections.abc import Iterable, Sequence

from rerand.intake.files.cells import Cell, Unusable, shown
from rerand.intake.layout import ExpectedColumn, TableLayout
from rerand.intake.redcap.blanks import was_empty
from rerand.intake.redcap.choices import as_written, level_named, may_mean_unknown, means_unknown
from rerand.intake.redcap.fields import CheckboxAnswer, CheckboxField, find_labels
from rerand.intake.redcap.forms import FormProgress, RedcapForms, is_unticked
from rerand.intake.tables.headers import TableHeader
from rerand.intake.tables.record import InputRecord
from rerand.intake.tables.redcap_names import box_of, checkboxes
from rerand.stats.values.spellings import is_missing, plain

_NEVER_FILLED_IN = "The value is missing: the box is not ticked, but its form was never filled in"
_INCOMPLETE = "No box of the question is ticked, and its form is marked incomplete. Read as no"
_EMPTY_BOX = "The boxes of this question hold labels, so an empty one was read as not ticked"


class Boxes:
    """Reads those of the design's columns that a file gives as checkboxes."""

    def __init__(self, header: TableHeader, layout: TableLayout, forms: RedcapForms) -> None:
        self._header = header
        self._fields: dict[int, CheckboxField] = {}
        """By the place of the first box."""
        self._columns: list[tuple[ExpectedColumn, int, int | None]] = []
        """Each with its key in `_fields`, and with its place if it is a single box."""
        choices_by_field = checkboxes(header.names)
        for column in layout.columns:
            place = self._place_of_box(column)
            box = None if place is None else box_of(header.names[place])
            if box:
                field_name, _ = box
                choices = choices_by_field[field_name]
            elif column.name in header.boxes:
                choices = header.boxes[column.name]
            else:
                continue
            first = next(iter(choices))
            if first not in self._fields:
                last = max(choices)
                self._fields[first] = CheckboxField(choices, forms.containing(last))
            self._columns.append((column, first, place))
        self._is_choice_repeated = {
            first: _repeats_a_choice(field) for first, field in self._fields.items()
        }

    def find_labels(self, rows: Iterable[Sequence[Cell]]) -> None:
        if self._fields:
            find_labels(list(self._fields.values()), self._header.sheet, rows)

    def read(self, record: InputRecord, cells: Sequence[Cell]) -> None:
        """Puts into the record what the row's boxes say."""
        sheet = self._header.sheet
        answers = {first: field.answer(sheet, cells) for first, field in self._fields.items()}
        for column, first, place in self._columns:
            field = self._fields[first]
            answer = answers[first]
            if place is not None:
                self._read_box(record, column, place, field, answer)
            elif self._is_choice_repeated[first]:
                cause = "Two checkbox fields have this name. Rename or remove one"
                record.cells[column.name] = Unusable(cause)
            else:
                record.cells[column.name] = self._ticked_choice(column, field, answer)

    def _place_of_box(self, column: ExpectedColumn) -> int | None:
        """The column's place, if it could be a single box. A # in a number's name means a count."""
        places = self._header.places.get(column.name, [])
        if len(places) != 1 or column.kind == "label":
            return None
        is_count = column.kind == "number" and "#" in self._header.names[places[0]]
        return None if is_count else places[0]

    def _read_box(
        self,
        record: InputRecord,
        column: ExpectedColumn,
        place: int,
        field: CheckboxField,
        answer: CheckboxAnswer,
    ) -> None:
        """Reads one box as a yes or a no."""
        cell = record.cells[column.name]
        if place in answer.ticked:
            is_label = field.holds_labels or plain(shown(cell)) == plain(field.choices[place])
            if is_label and not self._is_answer(column, cell, field.choices[place]):
                record.cells[column.name] = "1"
            return
        is_left_empty = field.holds_labels and was_empty(cell)
        if is_left_empty or is_unticked(cell):
            self._read_unticked(record, column, field, answer, is_left_empty)

    def _read_unticked(
        self,
        record: InputRecord,
        column: ExpectedColumn,
        field: CheckboxField,
        answer: CheckboxAnswer,
        is_left_empty: bool,
    ) -> None:
        """It is a no, unless another box says "unknown" or the form was never filled in."""
        if unknown := self._unknown_box(column, field, answer):
            record.cells[column.name] = None
            record.remark_on(column.name, f"The value is missing: {unknown} is ticked")
            return
        if answer.progress is FormProgress.EMPTY:
            record.cells[column.name] = None
            if not is_left_empty:
                record.remark_on(column.name, _NEVER_FILLED_IN)
            return
        if is_left_empty:
            record.cells[column.name] = "0"
        if answer.progress is FormProgress.UNKNOWN and not answer.ticked:
            record.unanswered |= {column.name}
        if doubt := self._doubt(field, answer):
            record.remark_on(column.name, doubt)

    def _is_answer(self, column: ExpectedColumn, cell: Cell, choice: str) -> bool:
        """Whether the text in a box is the column's value, and not the label of its choice."""
        if is_missing(shown(cell), column.missing_codes):
            return not means_unknown(column, choice)
        levels = column.levels
        # Levels such as Ja and Nein are the box's two states, if they are not a yes and a no.
        return bool(levels and levels.named(shown(cell)) and not levels.implied("1"))

    def _unknown_box(
        self, column: ExpectedColumn, field: CheckboxField, answer: CheckboxAnswer
    ) -> str | None:
        """The name of a ticked box that says that the answer is not known."""
        for place, cell in answer.ticked.items():
            if any(means_unknown(column, name) for name in self._names(field, place, cell)):
                return self._header.names[place]
        return None

    def _doubt(self, field: CheckboxField, answer: CheckboxAnswer) -> str | None:
        """The warning, if a box that is read as no may really be unanswered."""
        if len(answer.ticked) == 1:
            (place,) = answer.ticked
            names = self._names(field, place, answer.ticked[place])
            clearest_name = names[-1]
            if may_mean_unknown(clearest_name):
                return (
                    f"Read as no, though {self._header.names[place]} is ticked. If that means "
                    f"unknown, list {as_written(field.choices[place])} in the design's "
                    "missing_codes"
                )
        if answer.ticked or answer.progress is FormProgress.SAVED:
            return None
        if answer.progress is FormProgress.INCOMPLETE:
            return _INCOMPLETE
        return _EMPTY_BOX if field.holds_labels else None

    def _names(self, field: CheckboxField, place: int, cell: Cell) -> list[str]:
        """The choice of a ticked box, as the header has it, and its label if the file gives it."""
        names = [field.choices[place]]
        if field.holds_labels:
            names.append(shown(cell))
        title = self._header.sheet.titles.get(self._header.names[place], "")
        if box := box_of(title):
            _, choice_in_title = box
            names.append(choice_in_title)
        return names

    def _ticked_choice(
        self, column: ExpectedColumn, field: CheckboxField, answer: CheckboxAnswer
    ) -> Cell:
        """For a covariate whose levels are the choices of a field."""
        ticked = dict(answer.ticked)
        for place, cell in answer.unclear.items():
            level = level_named(column, shown(cell))
            if level and level == level_named(column, field.choices[place]):
                ticked[place] = cell
            elif isinstance(cell, Unusable) or shown(cell).startswith("-"):
                return cell  # Castor writes its codes for missing into every box.
            elif not is_missing(shown(cell), column.missing_codes):
                return Unusable("A box must be 0 or 1, or hold the label of its choice")
        if len(ticked) > 1:
            return Unusable(
                "More than one box is ticked. To allow that, make each box a covariate of its own",
                ", ".join(field.choices[place] for place in sorted(ticked)),
            )
        if not ticked:
            return None
        ((place, cell),) = ticked.items()
        return _level_of_choice(column, self._names(field, place, cell))


def _level_of_choice(column: ExpectedColumn, names: list[str]) -> Cell:
    """The level that the names of one choice stand for. If there is none, its first name."""
    named = [level_named(column, name) for name in names]
    levels = {level for level in named if level}
    if len(levels) > 1:
        cause = "The code of the ticked box and its label are different levels of the design"
        return Unusable(cause, ", ".join(names))
    if levels:
        return levels.pop()
    if any(means_unknown(column, name) for name in names):
        return None
    return as_written(names[0])


def _repeats_a_choice(field: CheckboxField) -> bool:
    """As when two fields have one name, so that their boxes were taken for one field's."""
    distinct = {plain(choice) for choice in field.choices.values()}
    return len(distinct) < len(field.choices)
