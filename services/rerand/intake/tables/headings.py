"""Rows that are not a subject's: units and descriptions below the header, and further headers."""

import re
from collections.abc import Callable, Collection, Sequence
from difflib import SequenceMatcher

from rerand.faults import Fault, InputError
from rerand.intake.files.cells import Cell, is_blank, shown
from rerand.intake.layout import ExpectedColumn, TableLayout
from rerand.intake.tables import redcap_names
from rerand.intake.tables.headers import TableHeader, first_lines, match_names, names_in
from rerand.intake.tables.record import InputRecord
from rerand.stats.values.spellings import NUMBER, is_missing, plain, yes_or_no

EXTRA_HEADERS = 5
IDS_COMPARED = 20
_TOO_MANY_TO_BE_MISTAKES = 3
_DIGIT = re.compile("[0-9]")
_STARTS_WITH_NUMBER = re.compile(r"[<>≤≥=~ +-]*[.,]?[0-9]")
_QUESTION_NUMBER = re.compile(r"[0-9]+(\.[0-9]+)*[a-z]?([.):]| -) *(?=[^\W\d])")
_WORD = re.compile(r"[^\W\d_]+")
_OF_AN_ID = re.compile(
    r"\b(id|no|nr|num\w*|code|name|label|text|string|char\w*|units?|type|case|site|cluster)\b"
    r"|id$|ident|pa[tcz]ient|subje[ck]t|sujet|participa|teilnehm|proband|respon|record|#|番号|编号"
)
_UNIT = re.compile(
    r"[%/°]|^[(\[{]|[)\]}]$|^([kmµμncd]?([gml]|mol)|mmhg|bpm|i?u|y|yrs?|years?|months?|weeks?"
    r"|days?|hours?|points?|score|num\w*|int\w*|float|double|jahre|ans|años|anni)$"
)


class Headings:
    """Finds the rows below a header that are headers too. A `known` id is always a subject's."""

    def __init__(self, header: TableHeader, layout: TableLayout, known: Collection[str]) -> None:
        self._header = header
        self._layout = layout
        self._known = known
        self._id_name = header.names[header.places[layout.id_column][0]]
        self._names = {plain(name) for name in header.names}
        self._is_below_subjects = False

    def is_header(self, number: int, cells: Sequence[Cell]) -> bool:
        """Return whether the row repeats the header, as where two exports were pasted together.

        A second header whose columns are in other places is refused.
        """
        if not self._may_be_header(cells):
            return False
        header = self._header
        other = match_names(header.sheet, number, names_in(header.sheet, cells), self._layout)
        names_id = self._layout.id_column in other.found
        if not names_id and len(other.found) < 2:
            return False
        own_places = _places(header)
        other_places = _places(other)
        is_moved = any(own_places.get(name, place) != place for name, place in other_places.items())
        # Right below the header, a row that repeats only some names holds units or descriptions.
        lacks_some = self._is_below_subjects and other_places.keys() != own_places.keys()
        if is_moved or lacks_some:
            raise _two_tables(header.row, number)
        self._is_below_subjects = False
        return other_places.keys() == own_places.keys()

    def count_descriptions(self, records: Sequence[InputRecord]) -> int:
        """How many of the first rows hold units or descriptions. In doubt, a row is a subject."""
        labels = [self._label(record) for record in records]
        are_numbered = any(_DIGIT.search(label) for label in labels[1:])
        for place, record in enumerate(records[:EXTRA_HEADERS]):
            if not self._describes_columns(record, are_numbered):
                return place
        return 0

    def may_describe_columns(self, record: InputRecord) -> bool:
        """Whether a first row that was taken for a subject's is all words, and so is refused."""
        label = self._label(record)
        filled = self._filled_values(record.cells.get)
        if not filled or label in self._known or _DIGIT.search(label):
            return False
        return not any(_is_attempt(column, cell) for column, cell in filled)

    def check_rows_above(self) -> list[Fault]:
        """Refuses a table above the header. Returns warnings of other rows that look like data."""
        header = self._header
        earlier = None
        warnings = []
        for number, cells in first_lines(header.sheet):
            if number >= header.row:
                break
            other = match_names(header.sheet, number, names_in(header.sheet, cells), self._layout)
            if self._layout.id_column in other.places and len(other.found) > 1:
                earlier = Headings(other, self._layout, self._known)
            elif earlier and earlier._is_subject(cells):
                raise _two_tables(earlier._header.row, header.row)
            elif self._is_subject(cells):
                doubt = "Left out: the row is above the header, though it looks like a subject's"
                warnings.append(Fault(doubt, number))
        return warnings

    def _may_be_header(self, cells: Sequence[Cell]) -> bool:
        """A quick look, which spares most rows the matching of all their cells."""
        label = self._text(cells, self._layout.id_column)
        if label not in self._known and plain(label) in self._names:
            return True
        own = [(column, self._cell(cells, column.name)) for column in self._layout.columns[1:]]
        if label in self._known or any(_is_attempt(column, cell) for column, cell in own):
            self._is_below_subjects = True
            return False
        return not all(is_blank(cell) for _, cell in own)

    def _describes_columns(self, record: InputRecord, are_numbered: bool) -> bool:
        label = self._label(record)
        others = []
        for column in self._layout.columns[1:]:
            text = shown(record.cells.get(column.name)).strip()
            if text:
                others.append((column, text))
        if label in self._known:
            return False
        if _unspaced(label) == _unspaced(self._id_name):
            return not any(_is_value(column, record.cells[column.name]) for column, _ in others)
        if not others or any(
            _is_attempt(column, record.cells[column.name]) for column, _ in others
        ):
            return False
        tag, colon, _ = label.partition(":")  # as in CDE_ID:649
        if not label or (colon and all(text.startswith(tag + colon) for _, text in others)):
            return True
        without_question_number = _QUESTION_NUMBER.sub("", plain(label), count=1)
        if not are_numbered or _DIGIT.search(without_question_number):
            return False
        if _OF_AN_ID.search(plain(label).replace("_", " ")) or _is_sentence(label):
            return True
        are_many = len(others) >= _TOO_MANY_TO_BE_MISTAKES
        return are_many or any(_describes(column, text) for column, text in others)

    def _label(self, record: InputRecord) -> str:
        return shown(record.cells[self._layout.id_column]).strip()

    def _is_subject(self, cells: Sequence[Cell]) -> bool:
        if not self._text(cells, self._layout.id_column):
            return False
        filled = self._filled_values(lambda name: self._cell(cells, name))
        return bool(filled) and all(_is_value(column, cell) for column, cell in filled)

    def _filled_values(self, cell_of: Callable[[str], Cell]) -> list[tuple[ExpectedColumn, Cell]]:
        """Return a row's cells that are not blank, apart from labels such as the id."""
        filled = []
        for column in self._layout.columns:
            cell = cell_of(column.name)
            if column.kind != "label" and not is_blank(cell):
                filled.append((column, cell))
        return filled

    def _cell(self, cells: Sequence[Cell], name: str) -> Cell:
        places = self._header.places.get(name)
        return cells[places[0]] if places and places[0] < len(cells) else None

    def _text(self, cells: Sequence[Cell], name: str) -> str:
        return shown(self._cell(cells, name)).strip()


def _places(header: TableHeader) -> dict[str, object]:
    """Return the place of every column that affects what is read."""
    places: dict[str, object] = {**header.places, **header.boxes}
    for names in (redcap_names.EVENT, redcap_names.INSTRUMENT):
        place = redcap_names.place_of(header.names, names)
        if place is not None:
            places[f"{names}"] = place
    return places


def _two_tables(first: int, second: int) -> InputError:
    cause = (
        f"This is a second header, and its columns are not those of row {first} in the same order. "
        "Put all the rows under one header, or read one table at a time with the header_row "
        "option and the last_row option"
    )
    return InputError("The file has two different headers", [Fault(cause, second)])


def _is_value(column: ExpectedColumn, cell: Cell) -> bool:
    if column.kind == "label" or is_blank(cell):
        return False
    if not isinstance(cell, str) or is_missing(cell, column.missing_codes):
        return True
    if column.levels and (column.levels.named(cell) or column.levels.implied(cell)):
        return True
    if column.kind == "choice" and not column.levels and yes_or_no(cell) is not None:
        return True
    return bool(NUMBER.fullmatch(plain(cell).replace(",", ".")))


def _is_attempt(column: ExpectedColumn, cell: Cell) -> bool:
    """A value, or a try at one such as 72 kg. A question that starts with its number is neither."""
    if _is_value(column, cell):
        return True
    text = plain(shown(cell))
    if column.kind == "label" or not _STARTS_WITH_NUMBER.match(text):
        return False
    return not _QUESTION_NUMBER.match(text) and not _is_sentence(text)


def _unspaced(name: str) -> str:
    return re.sub("[ _]", "", plain(name))


def _is_sentence(text: str) -> bool:
    return len(_WORD.findall(text)) >= 3 or text.endswith(("?", "？", ":"))


def _describes(column: ExpectedColumn, text: str) -> bool:
    """Whether it is a unit, a question, or the column's name in other words."""
    text, name = plain(text), plain(column.name)
    if _UNIT.search(text) or _is_sentence(text) or _QUESTION_NUMBER.match(text):
        return True
    return SequenceMatcher(None, text[:100], name).ratio() >= 0.6
