"""From a column's values to the covariate that would read them."""

import re
from collections import Counter

import numpy as np

from rerand.intake.drafting.draft import Candidate
from rerand.intake.drafting.table import is_number
from rerand.intake.drafting.variables import Variable, any_word
from rerand.intake.files.cells import Cell, Labelled, Unusable, shown
from rerand.intake.plausibility import better_transform
from rerand.stats.arrays import Floats
from rerand.stats.values.spellings import plain, yes_or_no

_MONTH = r"(?:jan|feb|m[aä]r|apr|ma[yi]|jun|jul|aug|sep|o[ck]t|nov|de[cz])[a-z]*\.?"
_DATE = re.compile(
    r"[0-9]{1,4}[-/.][0-9]{1,2}[-/.][0-9]{1,4}(?![0-9])(?!\.[0-9]{3})|[0-9]{1,2}:[0-9]{2}"
    rf"|[0-9]{{1,2}}\.?[- /]?{_MONTH}(?:[- /]?[0-9]{{2,4}})?$|{_MONTH}[- ][0-9]{{1,4}}\b"
)
_NAMED_AS_DATE = any_word(r"\w*date|datetime|timestamp|dtc?|dat|\w*datum|fecha|data")
_DAY_NUMBERS = 3_000
"""Counted from 1900, 1960 or 1970, any date in a trial is above it."""
_MOST_LEVELS = 12
_MOST_SITES = 100
_MOST_CODED_LEVELS = 5
_ROWS_PER_CODED_LEVEL = 5
_SMALL_SAMPLE = 10
_LONGEST_LABEL = 100
_MOSTLY_KNOWN = 0.8
_DATES = "as dates or times"


def candidate_of(variable: Variable, is_site: bool) -> Candidate | str:
    """The covariate that would read the column, or else why there can be none."""
    if cause := _why_unreadable(variable):
        return cause
    level_count = len(variable.distinct)
    # In a few rows, even a measurement may happen to have one value.
    may_be_measurement = variable.numbers is not None and len(variable.cells) < _SMALL_SAMPLE
    if level_count < 2 and not may_be_measurement:
        return "since the sample has fewer than two values"

    is_yes_no = {yes_or_no(value) for value in variable.distinct} == {True, False}
    lists_sites = is_site and 2 <= level_count <= _MOST_SITES
    most_codes = min(_MOST_CODED_LEVELS, variable.count // _ROWS_PER_CODED_LEVEL)
    has_few_values = 2 <= level_count <= most_codes
    has_codes = (lists_sites or has_few_values) and not variable.has_fractions
    most_levels = min(_MOST_LEVELS, max(2, variable.count // 2))

    candidate = Candidate({"name": variable.name, "type": "categorical"})
    if variable.numbers is not None and not is_yes_no and not has_codes:
        _make_continuous(candidate, variable, variable.numbers)
    elif is_yes_no and level_count > 2:  # in several spellings, such as y and yes
        candidate.keys["levels"] = ["no", "yes"]
    elif lists_sites or level_count <= most_levels:
        candidate.keys["levels"] = _levels(variable)
    else:
        return "as free text"
    _allow_missing(candidate, variable)
    if variable.label and plain(variable.label) != plain(variable.name):
        candidate.notes.insert(0, variable.label[:_LONGEST_LABEL])
    return candidate


def _why_unreadable(variable: Variable) -> str:
    for cell in variable.cells:
        if isinstance(cell, Unusable):
            if cell.cause.startswith("Holds a date"):
                return _DATES
            return f"since a cell cannot be read ({cell.cause})"
    if any(_DATE.match(value) for value in variable.distinct):
        return _DATES
    if variable.numbers is not None and _NAMED_AS_DATE.search(variable.words):
        is_day_number = np.nanmin(variable.numbers) > _DAY_NUMBERS
        return _DATES if is_day_number else ""
    return ""


def _make_continuous(candidate: Candidate, variable: Variable, numbers: Floats) -> None:
    candidate.keys["type"] = "continuous"
    measured = numbers[~np.isnan(numbers)]
    text_count = 0
    for cell, value, number in zip(variable.cells, variable.values, numbers, strict=True):
        if _is_no_number(cell, value, number):
            text_count += 1
    if text_count:
        candidate.doubt = f"Not a number in {text_count:,} of {len(numbers):,} rows"
    elif transform := better_transform(measured):
        candidate.notes.append(f'Skewed: consider transform = "{transform}"')


def _is_no_number(cell: Cell, value: str | None, number: float) -> bool:
    is_labelled_number = isinstance(cell, Labelled) and not isinstance(cell.code, str)
    return value is not None and bool(np.isnan(number)) and not is_labelled_number


def _levels(variable: Variable) -> list[str]:
    """Each in its most common spelling."""
    spellings: dict[str, Counter[str]] = {}
    for cell, value in zip(variable.cells, variable.values, strict=True):
        if value is not None:
            text = " ".join(shown(cell).split())
            counts = spellings.setdefault(value, Counter())
            counts[text] += 1
    levels = []
    for counts in spellings.values():
        commonest, _ = counts.most_common(1)[0]
        levels.append(commonest)
    return sorted(levels, key=_level_order)


def _level_order(level: str) -> tuple[int, str]:
    """Words come first. Numbers follow by their length, so that 2 is before 10."""
    length = len(level) if is_number(level) else 0
    return length, plain(level)


def _allow_missing(candidate: Candidate, variable: Variable) -> None:
    if codes := variable.codes:
        candidate.keys["missing_codes"] = codes
        taken = "is taken for a code" if len(codes) == 1 else "are taken for codes"
        candidate.notes.append(f"{' and '.join(codes)} {taken} for missing: check this")
    total = len(variable.cells)
    if variable.count == total:
        return
    candidate.keys["missing"] = "mean"
    gaps = f"Missing for {total - variable.count:,} of {total:,}"
    if variable.count < _MOSTLY_KNOWN * total and not candidate.doubt:
        candidate.doubt = gaps
    else:
        candidate.notes.append(gaps)
