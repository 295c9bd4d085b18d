"""A draft from sample data."""

import re
from collections import Counter

import numpy as np

from rerand.intake.drafting import ids, personal
from rerand.intake.drafting.candidates import candidate_of
from rerand.intake.drafting.draft import Candidate, DraftDesign
from rerand.intake.drafting.rows import SubjectRows, subject_rows
from rerand.intake.drafting.table import SampleTable
from rerand.intake.drafting.timing import find_later
from rerand.intake.drafting.variables import Variable, any_word, words_of
from rerand.intake.drafting.visits import group_visits
from rerand.intake.options import Upload
from rerand.intake.tables import redcap_names
from rerand.stats.values.spellings import plain

_SITE = any_word("site(id)?|cent(er|re)|hospital|clinic|inst(itute|itution)?|access group")
_NOT_A_SITE = any_word(
    "tumou?r|lesion|biopsy|infection|injection|primary|days?|stay|time|visits?|admissions?"
    "|death|mortality|discharge|icd|anatomic(al)?|body|organ"
)
_BOOKKEEPING = re.compile(r"archived|redcap_.*|event name|repeat inst.*|.*_complete|complete\?")
_FEWEST_ROWS_COMPARED = 30
"""In fewer rows, two columns may agree by chance."""
_REPEATED = "since several columns have the name, as at repeated visits. Rename the baseline one"


def draft(table: SampleTable, upload: Upload, id_column: str | None) -> DraftDesign:
    id_place = ids.find_id(table, id_column)
    rows = subject_rows(table, id_place, upload)
    found = DraftDesign(f"a sample of {len(rows.lines):,} rows", id_column=None)
    found.last_row = rows.lines[-1][0]
    found.warnings = [*table.warnings, *rows.warnings]

    changing: set[int] = set()
    if id_place is not None:
        found.id_column = table.names[id_place]
        site_places = (place for place, name in enumerate(table.names) if _names_site(name))
        visits = group_visits(rows.lines, found.id_column, id_place, next(site_places, None))
        rows.lines = visits.first_lines
        changing = visits.changing
        found.warnings += visits.warnings
        found.has_repeated_ids = bool(visits.warnings)
    found.size = len(rows.lines)

    variables = _variables(table, rows, upload, found)
    if id_place is not None:
        variables.pop(id_place, None)
    site = next(filter(_is_site, variables.values()), None)
    found.site = site.name if site else None
    candidates: dict[Variable, Candidate] = {}
    for place, variable in variables.items():
        candidate = _never_a_covariate(variable, site) or candidate_of(variable, variable is site)
        if isinstance(candidate, str):
            found.leave_out(variable.name, candidate)
            continue
        if table.sheet.hides_column(place):
            candidate.doubt = "Hidden in the sheet"
        candidates[variable] = candidate

    changed = {variables[place] for place in changing if place in variables}
    for variable, reason in find_later(list(candidates), changed, site).items():
        candidates[variable].later = reason
    _doubt_redundant(candidates)
    found.candidates = list(candidates.values())
    if id_place is None:
        found.possible_ids = [
            variable.name for variable in variables.values() if _could_be_id(variable, found)
        ]
    return found


def _variables(
    table: SampleTable, rows: SubjectRows, upload: Upload, found: DraftDesign
) -> dict[int, Variable]:
    """By place, the columns that a design could name."""
    uses = Counter(map(plain, table.names))
    variables = {}
    for place, name in enumerate(table.names):
        if name and uses[plain(name)] == 1:
            variables[place] = Variable(
                name,
                label=table.sheet.titles.get(name) or rows.descriptions[place],
                section=table.sections[place],
                cells=[cells[place] for _, cells in rows.lines],
                decimal=upload.decimal,
            )
    for name in dict.fromkeys(table.names):
        if name and uses[plain(name)] > 1:
            found.leave_out(name, _REPEATED)
    return variables


def _never_a_covariate(variable: Variable, site: Variable | None) -> str:
    is_id = variable is not site and ids.is_named_as_id(variable.name)
    if is_id or _BOOKKEEPING.fullmatch(plain(variable.name)) or _numbers_the_rows(variable):
        return "as bookkeeping"
    return personal.CAUSE if personal.is_personal(variable) else ""


def _numbers_the_rows(variable: Variable) -> bool:
    if variable.words and not variable.words.isdigit():
        if ids.ROW_NUMBERS.fullmatch(variable.words):
            return True
        if variable.words not in ("x", "n", "no", "nr", "number", "v 1", "var 1", "column 1"):
            return False
    return _counts_up(variable)


def _counts_up(variable: Variable) -> bool:
    numbers = variable.numbers
    if numbers is None or len(numbers) < 3:
        return False
    return bool(numbers[0] in (0, 1) and np.all(np.diff(numbers) == 1))


def _names_site(name: str) -> bool:
    words = words_of(name)
    return bool(_SITE.search(words)) and not _NOT_A_SITE.search(words)


def _is_site(variable: Variable) -> bool:
    return _names_site(variable.name) and variable.count > 0.9 * len(variable.cells)


def _doubt_redundant(candidates: dict[Variable, Candidate]) -> None:
    groupings: dict[tuple[int, ...], str] = {}
    for variable, candidate in candidates.items():
        if candidate.later or candidate.doubt:
            continue
        if redcap_names.checkboxes([variable.name]):
            candidate.doubt = "A checkbox"
        elif _counts_up(variable):
            candidate.doubt = "It counts the rows"
        elif "levels" in candidate.keys and len(variable.cells) >= _FEWEST_ROWS_COMPARED:
            twin = groupings.setdefault(_grouping(variable), variable.name)
            if twin != variable.name:
                candidate.doubt = f"The same groups as {twin}"


def _grouping(variable: Variable) -> tuple[int, ...]:
    """Equal for two columns that differ only in how they name their groups."""
    seen: dict[str | None, int] = {}
    return tuple(seen.setdefault(value, len(seen)) for value in variable.values)


def _could_be_id(variable: Variable, found: DraftDesign) -> bool:
    """A different code in every row. Whether it is the id, only a person can say."""
    is_text = variable.name in found.left_out.get("as free text", ())
    if not is_text or len(variable.distinct) < len(variable.cells):
        return False
    return all(" " not in value for value in variable.distinct)
