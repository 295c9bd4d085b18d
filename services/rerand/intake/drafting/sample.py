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
_MAY_NUMBER_ROWS = ("x", "n", "no", "nr", "number", "v 1", "var 1", "column 1")
"""A column with one of these names numbers the rows only if its values count up."""
_FEWEST_ROWS_COUNTED = 3
_NEARLY_ALL = 0.9
_FEWEST_ROWS_COMPARED = 30
"""In fewer rows, two columns may agree by chance."""
_REPEATED_NAME = (
    "since several columns have the name, as at repeated visits. Rename the baseline one"
)


def draft(table: SampleTable, upload: Upload, id_column: str | None) -> DraftDesign:
    id_place = ids.find_id(table, id_column)
    rows = subject_rows(table, id_place, upload)
    found = DraftDesign(f"a sample of {len(rows.lines):,} rows", id_column=None)
    found.last_row, _ = rows.lines[-1]
    found.warnings = [*table.warnings, *rows.warnings]

    changing_places: set[int] = set()
    if id_place is not None:
        found.id_column = table.names[id_place]
        visits = group_visits(rows.lines, found.id_column, id_place, _site_place(table.names))
        rows.lines = visits.first_lines
        changing_places = visits.changing
        found.warnings += visits.warnings
        found.has_repeated_ids = bool(visits.warnings)
    found.size = len(rows.lines)

    variables = _variables(table, rows, upload, found)
    if id_place is not None:
        variables.pop(id_place, None)
    site = next(filter(_is_site, variables.values()), None)
    found.site = site.name if site else None

    candidates = _candidates(table, variables, site, found)
    changing = {variables[place] for place in changing_places if place in variables}
    for variable, evidence in find_later(list(candidates), changing, site).items():
        candidates[variable].set_aside(evidence)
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
            found.leave_out(name, _REPEATED_NAME)
    return variables


def _candidates(
    table: SampleTable, variables: dict[int, Variable], site: Variable | None, found: DraftDesign
) -> dict[Variable, Candidate]:
    """The variables that could be covariates. The draft is told why each other is left out."""
    candidates = {}
    for place, variable in variables.items():
        if cause := _why_never_a_covariate(variable, site):
            found.leave_out(variable.name, cause)
            continue
        candidate_or_cause = candidate_of(variable, is_site=variable is site)
        if isinstance(candidate_or_cause, str):
            found.leave_out(variable.name, candidate_or_cause)
            continue
        candidates[variable] = candidate_or_cause
        if table.sheet.hides_column(place):
            candidates[variable].doubt = "Hidden in the sheet"
    return candidates


def _why_never_a_covariate(variable: Variable, site: Variable | None) -> str:
    is_id = variable is not site and ids.is_named_as_id(variable.name)
    if is_id or _BOOKKEEPING.fullmatch(plain(variable.name)) or _numbers_the_rows(variable):
        return "as bookkeeping"
    return personal.CAUSE if personal.is_personal(variable) else ""


def _numbers_the_rows(variable: Variable) -> bool:
    if variable.words and not variable.words.isdigit():
        if ids.ROW_NUMBERS.fullmatch(variable.words):
            return True
        if variable.words not in _MAY_NUMBER_ROWS:
            return False
    return _counts_up(variable)


def _counts_up(variable: Variable) -> bool:
    numbers = variable.numbers
    if numbers is None or len(numbers) < _FEWEST_ROWS_COUNTED:
        return False
    return bool(numbers[0] in (0, 1) and np.all(np.diff(numbers) == 1))


def _site_place(names: list[str]) -> int | None:
    for place, name in enumerate(names):
        if _names_site(name):
            return place
    return None


def _names_site(name: str) -> bool:
    words = words_of(name)
    return bool(_SITE.search(words)) and not _NOT_A_SITE.search(words)


def _is_site(variable: Variable) -> bool:
    return _names_site(variable.name) and variable.count > _NEARLY_ALL * len(variable.cells)


def _doubt_redundant(candidates: dict[Variable, Candidate]) -> None:
    """Casts doubt on single boxes, on row numbers, and on columns that repeat an earlier one."""
    groupings: dict[tuple[int, ...], str] = {}
    for variable, candidate in candidates.items():
        if candidate.later or candidate.doubt:
            continue
        if redcap_names.checkboxes([variable.name]):
            candidate.doubt = "A checkbox"
        elif _counts_up(variable):
            candidate.doubt = "It counts the rows"
        elif "levels" in candidate.keys and len(variable.cells) >= _FEWEST_ROWS_COMPARED:
            first_name = groupings.setdefault(_grouping(variable), variable.name)
            if first_name != variable.name:
                candidate.doubt = f"The same groups as {first_name}"


def _grouping(variable: Variable) -> tuple[int, ...]:
    """Equal for two columns that differ only in how they name their groups."""
    in_order_of_appearance = dict.fromkeys(variable.values)
    group_of = {value: group for group, value in enumerate(in_order_of_appearance)}
    return tuple(group_of[value] for value in variable.values)


def _could_be_id(variable: Variable, found: DraftDesign) -> bool:
    """A different code in every row. Whether it is the id, only a person can say."""
    is_text = variable.name in found.left_out.get("as free text", ())
    if not is_text or len(variable.distinct) < len(variable.cells):
        return False
    return all(" " not in value for value in variable.distinct)
