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
_LEVELS = 12
_SITES = 100
_CODED_LEVELS = 5
_MOSTLY_KNOWN = 0.8
_DATES = "as dates or times"


def candidate_of(variable: Variable, is_site: bool) -> Candidate | str:
    """Or why the column cannot be a covariate."""
    if cause := _unreadable(variable):
        return cause
    is_small_sample = len(variable.cells) < 10
    if len(variable.distinct) < 2 and not (variable.numbers is not None and is_small_sample):
        return "since the sample has fewer than two values"

    candidate = Candidate({"name": variable.name, "type": "categorical"})
    count = len(variable.distinct)
    is_yes_no = {yes_or_no(value) for value in variable.distinct} == {True, False}
    is_site = is_site and 2 <= count <= _SITES
    are_few = 2 <= count <= min(_CODED_LEVELS, variable.count // 5)
    is_coded = is_yes_no or ((is_site or are_few) and not variable.has_fractions)
    if variable.numbers is not None and not is_coded:
        _make_continuous(candidate, variable, variable.numbers)
    elif is_yes_no and count > 2:
        candidate.keys["levels"] = ["no", "yes"]
    elif is_site or count <= min(_LEVELS, max(2, variable.count // 2)):
        candidate.keys["levels"] = _levels(variable)
    else:
        return "as free text"
    _allow_missing(candidate, variable)
    if variable.label and plain(variable.label) != plain(variable.name):
        candidate.notes.insert(0, variable.label[:100])
    return candidate


def _unreadable(variable: Variable) -> str:
    for cell in variable.cells:
        if isinstance(cell, Unusable):
            is_date = cell.cause.startswith("Holds a date")
            return _DATES if is_date else f"since a cell cannot be read ({cell.cause})"
    if any(_DATE.match(value) for value in variable.distinct):
        return _DATES
    if variable.numbers is not None and _NAMED_AS_DATE.search(variable.words):
        is_day_number = np.nanmin(variable.numbers) > _DAY_NUMBERS
        return _DATES if is_day_number else ""
    return ""


def _make_continuous(candidate: Candidate, variable: Variable, numbers: Floats) -> None:
    candidate.keys["type"] = "continuous"
    measured = numbers[~np.isnan(numbers)]
    others = sum(
        _is_no_number(cell, value, number)
        for cell, value, number in zip(variable.cells, variable.values, numbers, strict=True)
    )
    if others:
        candidate.doubt = f"Not a number in {others:,} of {len(numbers):,} rows"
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
            spellings.setdefault(value, Counter())[" ".join(shown(cell).split())] += 1
    levels = [own.most_common(1)[0][0] for own in spellings.values()]
    return sorted(levels, key=lambda level: (is_number(level) and len(level), plain(level)))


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
