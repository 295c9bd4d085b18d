"""Which of a sample's rows are subjects, and which are headers, summaries, notes or visits."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, field
from statistics import median

from rerand.faults import InputError
from rerand.intake.drafting.draft import listed
from rerand.intake.drafting.ids import id_text
from rerand.intake.drafting.table import SampleTable, count_filled, is_number
from rerand.intake.files.cells import Cell, Line, is_blank, shown
from rerand.intake.ids.summaries import RowWithId, find_summaries
from rerand.intake.layout import ExpectedColumn, TableLayout
from rerand.intake.options import Upload
from rerand.intake.redcap.visits import visit
from rerand.intake.tables import numbers, redcap_names
from rerand.intake.tables.headers import match_names, names_in
from rerand.intake.tables.headings import EXTRA_HEADERS, Headings
from rerand.intake.tables.record import InputRecord
from rerand.stats.values.spellings import is_missing, plain

_ROWS_SAMPLED = 50
"""To tell which columns hold numbers."""
_COLUMNS_COMPARED = 30
_WORDS_OF_A_PHRASE = 3
_ROWS_NAMED = 8
_EVENTS_NAMED = 30
_LONGEST_EVENT_NAME = 80


@dataclass
class SubjectRows:
    lines: list[Line]
    descriptions: list[str] = field(default_factory=list)
    """For each column, what a second header says of it."""
    warnings: list[str] = field(default_factory=list)

    def drop(self, rows: Sequence[int], cause: str) -> None:
        """Leaves out the rows with these numbers, and warns of it."""
        if not rows:
            return
        dropped = set(rows)
        self.lines = [(number, cells) for number, cells in self.lines if number not in dropped]
        named = listed(rows, _ROWS_NAMED)
        which = f"Row {named} was" if len(rows) == 1 else f"Rows {named} were"
        self.warnings.append(f"{which} left out of the draft, {cause}")


def subject_rows(table: SampleTable, id_place: int | None, upload: Upload) -> SubjectRows:
    found = SubjectRows(table.lines, [""] * len(table.names))
    # Without an id, the label of a header or a summary is still in the first named column.
    first_named = next((place for place, name in enumerate(table.names) if name), 0)
    label_place = first_named if id_place is None else id_place
    number_places = [place for place in _number_places(table) if place != label_place]

    _drop_headers(found, table, label_place, number_places, upload)
    found.drop(_notes(found.lines), "as text below the table")
    found.lines = _of_one_event(found.lines, table.names, upload)
    found.drop(_summaries(found.lines, label_place, number_places, upload), "as a summary")
    if id_place is not None:
        unnamed = [number for number, cells in found.lines if not id_text(cells[id_place])]
        if len(unnamed) < len(found.lines):
            found.drop(unnamed, "for lack of an id")
    if not found.lines:
        raise InputError("The file has no rows to draft from")
    return found


def _number_places(table: SampleTable) -> list[int]:
    """Of the first few columns that have a name of their own and hold numbers."""
    uses = Counter(map(plain, table.names))
    sampled = table.lines[:_ROWS_SAMPLED]
    places = []
    for place, name in enumerate(table.names):
        column = [cells[place] for _, cells in sampled]
        has_own_name = name and uses[plain(name)] == 1
        if has_own_name and _holds_numbers(column):
            places.append(place)
        if len(places) == _COLUMNS_COMPARED:
            break
    return places


def _holds_numbers(column: list[Cell]) -> bool:
    """More than a third will do, since headers and notes are still among the cells."""
    filled = [cell for cell in column if not is_missing(shown(cell))]
    number_count = sum(map(is_number, filled))
    return 3 * number_count > len(filled)


def _drop_headers(
    found: SubjectRows,
    table: SampleTable,
    label_place: int,
    number_places: list[int],
    upload: Upload,
) -> None:
    """By the rules that read a cohort, with the columns of numbers standing in for a design."""
    names = table.names
    columns = [ExpectedColumn(names[label_place], str, "label", "id")]
    columns += [ExpectedColumn(names[place], str, "number") for place in number_places]
    layout = TableLayout("covariates", columns)
    header = match_names(table.sheet, table.header_row, names, layout)
    if layout.id_column not in header.places:
        return
    headings = Headings(header, layout, known=())

    # Rows that describe the columns may stand just below their names.
    description_count = 0
    if not upload.first_row:
        records = _as_records(found.lines[:_ROWS_SAMPLED], names, [label_place, *number_places])
        by_headings = headings.count_descriptions(records)
        description_count = max(by_headings, _count_without_numbers(found.lines))
    if description_count:
        _, first_cells = found.lines[0]
        found.descriptions = names_in(table.sheet, first_cells)

    rows = [number for number, _ in found.lines[:description_count]]
    for number, cells in found.lines[description_count:]:
        if headings.is_header(number, cells):
            rows.append(number)
    found.drop(rows, "as part of the header")


def _as_records(lines: list[Line], names: list[str], places: list[int]) -> list[InputRecord]:
    records = []
    for number, cells in lines:
        cells_by_name = {names[place]: cells[place] for place in places}
        records.append(InputRecord(number, cells_by_name))
    return records


def _count_without_numbers(lines: list[Line]) -> int:
    """Count the rows at the top that have no number, but text where the first numbers are."""
    first_rows = [cells for _, cells in lines[: EXTRA_HEADERS + 1]]
    has_numbers = [any(map(is_number, cells)) for cells in first_rows]
    if not any(has_numbers):
        return 0
    count = has_numbers.index(True)
    number_places = [place for place, cell in enumerate(first_rows[count]) if is_number(cell)]
    for cells in first_rows[:count]:
        if all(is_missing(shown(cells[place])) for place in number_places):
            return 0
    return count


def _notes(lines: list[Line]) -> list[int]:
    """The last rows, if they are short and either stand apart or are only words."""
    if len(lines) < 2:
        return []
    for place in range(_start_of_short_rows(lines), len(lines)):
        number, cells = lines[place]
        number_above, _ = lines[place - 1]
        stands_apart = number > number_above + 1
        has_phrase = any(len(shown(cell).split()) >= _WORDS_OF_A_PHRASE for cell in cells)
        if not any(map(is_number, cells)) and (stands_apart or has_phrase):
            return [number for number, _ in lines[place:]]
    return []


def _start_of_short_rows(lines: list[Line]) -> int:
    """The place from which every row has at most about half as many cells as is usual."""
    counts = [count_filled(cells) for _, cells in lines]
    upper_half = counts[: (len(counts) + 1) // 2]
    usual = median(upper_half)
    start = len(lines)
    while start > 1:
        count = counts[start - 1]
        is_short = count < usual and count <= (usual + 1) / 2
        if not is_short:
            break
        start -= 1
    return start


def _of_one_event(lines: list[Line], names: list[str], upload: Upload) -> list[Line]:
    """Without REDCap's repeating instruments and later events."""
    instrument = redcap_names.place_of(names, redcap_names.INSTRUMENT)
    if instrument is not None:
        lines = [(number, cells) for number, cells in lines if is_missing(shown(cells[instrument]))]
    event = redcap_names.place_of(names, redcap_names.EVENT)
    if event is None or not lines:
        return lines
    visits = [visit(shown(cells[event])) for _, cells in lines]
    wanted = visit(upload.event) if upload.event else visits[0]
    if wanted not in visits:
        quoted = [repr(name[:_LONGEST_EVENT_NAME]) for name in dict.fromkeys(visits)]
        known = listed(quoted, _EVENTS_NAMED)
        raise InputError(f"The event option names no event of the file, which has {known}")
    return [line for line, name in zip(lines, visits, strict=True) if name == wanted]


def _summaries(
    lines: list[Line], label_place: int, number_places: list[int], upload: Upload
) -> list[int]:
    """The numbers of the rows that look like totals or means."""
    columns: list[list[Cell]] = []
    for place in number_places:
        column = [cells[place] for _, cells in lines]
        mark = numbers.evidence(column).mark or upload.decimal or "point"
        columns.append([numbers.normalized(cell, mark) for cell in column])
    rows = []
    for index, (number, cells) in enumerate(lines):
        values = [column[index] for column in columns]
        rows.append(RowWithId(number, _label(cells, label_place), values))
    summaries = find_summaries(rows)
    return sorted(summaries.likely)


def _label(cells: Sequence[Cell], place: int) -> str:
    """A summary's label may stand to the left of the ids, as in a column of row names."""
    before = (shown(cell).strip() for cell in cells[:place] if not is_blank(cell))
    return id_text(cells[place]) or next(before, "")
