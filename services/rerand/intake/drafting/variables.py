"""A column of a sample, or a field of a dictionary, with all that the file says of it."""

import re
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from rerand.intake.files.cells import Cell, Labelled, Unusable, shown
from rerand.intake.options import Decimal
from rerand.intake.plausibility.codes import looks_like_code, missing_codes
from rerand.intake.tables import numbers
from rerand.stats.arrays import Floats
from rerand.stats.values.spellings import NUMBER, is_missing, plain, spelling
from rerand.text import without_accents

_CAMEL_CASE = re.compile(r"(?<=[a-z]{2})(?=[A-Z])|(?<=[A-Z]{2})(?=[A-Z][a-z]{2})")
_WORD = re.compile(r"[^\W\d_]+|[0-9]+")
_LONGEST_TEXT = 300
_LARGEST = 1e100
_MOSTLY = 0.65
_MEASURED_VALUES = 8
"""With fewer different values, a column of whole numbers may be a code or an item's score."""
_MOSTLY_DIFFERENT = 0.75
"""In a small sample, it is enough that this share of the values differ."""
_LARGEST_SCORE = 5
_SMALLEST_CODE_AMONG_WORDS = 9
_NO_ANSWER_FROM = -7
"""A labelled code of this or less stands for no answer, whatever its label."""


def words_of(text: str) -> str:
    """In lower case, without accents and with single spaces: `sbp week 12` for sbpWeek12."""
    unaccented = without_accents(text[:_LONGEST_TEXT])
    spaced = _CAMEL_CASE.sub(" ", unaccented)
    return " ".join(_WORD.findall(spaced.casefold()))


def any_word(*patterns: str) -> re.Pattern[str]:
    """Finds whole words in the result of `words_of`."""
    alternatives = "|".join(patterns)
    return re.compile(rf"\b(?:{alternatives})\b")


@dataclass(eq=False)
class Variable:
    name: str
    label: str = ""
    """A data set's variable label, a field's question, or the text of a second header."""
    section: str = ""
    """The form that it is on, or a heading over several columns."""
    cells: list[Cell] = field(default_factory=list, repr=False)
    """One for each subject. A dictionary has none."""
    choices: list[str] = field(default_factory=list)
    """Those that a dictionary declares."""
    decimal: Decimal | None = None

    @cached_property
    def words(self) -> str:
        return words_of(self.name)

    @cached_property
    def label_words(self) -> str:
        return words_of(self.label)

    @cached_property
    def codes(self) -> list[str]:
        """The numbers that seem to stand for a missing value."""
        stored = self._stored[~np.isnan(self._stored)]
        if self._has_numbers(len(stored)):
            found = missing_codes(stored)
        else:  # among words, any such number is out of place
            distinct = np.unique(stored).tolist()
            large = [number for number in distinct if abs(number) >= _SMALLEST_CODE_AMONG_WORDS]
            found = [number for number in large if looks_like_code(number)]
        named = self._named_codes()
        return [spelling(code) for code in sorted(found) if code not in named]

    @cached_property
    def values(self) -> list[str | None]:
        """Each cell in one spelling, or None if it is missing."""
        codes = [float(code) for code in self.codes]
        are_codes = np.isin(self._stored, codes).tolist()
        values: list[str | None] = []
        for cell, is_code, is_blank in zip(self.cells, are_codes, self._are_missing, strict=True):
            if is_code or is_blank:
                values.append(None)
            else:
                values.append(spelling(shown(cell)))
        return values

    @cached_property
    def distinct(self) -> set[str]:
        return {value for value in self.values if value is not None}

    @cached_property
    def count(self) -> int:
        """Of the cells that are not missing."""
        return len(self.values) - self.values.count(None)

    @cached_property
    def numbers(self) -> Floats | None:
        """If most values are plain numbers: those, with NaN for every other cell."""
        is_plain = [
            value is not None and not isinstance(cell, Labelled)
            for cell, value in zip(self.cells, self.values, strict=True)
        ]
        found = np.where(is_plain, self._stored, np.nan)
        count = np.count_nonzero(~np.isnan(found))
        if count == 0 or count < _MOSTLY * self.count:
            return None
        return found

    @cached_property
    def is_measurement(self) -> bool:
        """Whether it has numbers that are too many and too large or fine for codes or scores."""
        if self.numbers is None:
            return False
        enough_in_small_sample = max(2, _MOSTLY_DIFFERENT * self.count)
        if len(self.distinct) < min(_MEASURED_VALUES, enough_in_small_sample):
            return False
        largest = np.nanmax(np.abs(self.numbers))
        return bool(largest > _LARGEST_SCORE or self.has_fractions)

    @property
    def has_fractions(self) -> bool:
        return self.numbers is not None and bool(np.nansum(self.numbers % 1))

    @cached_property
    def _are_missing(self) -> list[bool]:
        return [not isinstance(cell, Unusable) and is_missing(shown(cell)) for cell in self.cells]

    @cached_property
    def _stored(self) -> Floats:
        """Each cell's number, or the code behind its label, or else NaN."""
        mark = numbers.evidence(self.cells).mark or self.decimal or "point"
        return np.array([_number(cell, mark) for cell in self.cells], dtype=float)

    def _has_numbers(self, count: int) -> bool:
        return count > 0 and count >= _MOSTLY * self._are_missing.count(False)

    def _named_codes(self) -> set[float | str]:
        """Where every code has a label, 9 may well be Other. A negative one is still no answer."""
        filled = [cell for cell in self.cells if shown(cell)]
        labelled = [cell for cell in filled if isinstance(cell, Labelled)]
        if len(labelled) < _MOSTLY * len(filled):
            return set()
        codes = {cell.code for cell in labelled}
        return {code for code in codes if isinstance(code, str) or code > _NO_ANSWER_FROM}


def _number(cell: Cell, mark: Decimal) -> float:
    if isinstance(cell, Labelled):
        cell = cell.code
    stored = numbers.normalized(cell, mark)
    text = plain(shown(stored))
    if isinstance(stored, Unusable) or not NUMBER.fullmatch(text):
        return np.nan
    number = float(text)
    return number if abs(number) < _LARGEST else np.nan
