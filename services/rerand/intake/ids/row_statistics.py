"""Whether the numbers of one row are statistics of some other rows."""

import math
import statistics
from collections import Counter
from collections.abc import Sequence
from decimal import Decimal
from functools import cached_property

from rerand.intake.files.cells import Cell, Labelled, shown
from rerand.stats.values.spellings import NUMBER, is_missing, plain

_SUM_OR_MEAN = ("sum", "mean")
_CENTRE_OR_SPREAD = (*_SUM_OR_MEAN, "median", "count", "sd", "sd of all", "variance", "se")
_ANY = (*_CENTRE_OR_SPREAD, "least", "greatest")
_LARGEST = 1e100


class RowBlock:
    """Rows of subjects. Their statistics are worked out once, and only if they are asked for."""

    def __init__(self, rows: Sequence[Sequence[Cell]]) -> None:
        self._rows = rows

    @staticmethod
    def is_empty(cells: Sequence[Cell]) -> bool:
        return bool(cells) and all(is_missing(shown(cell)) for cell in cells)

    @staticmethod
    def is_one_whole_number(cells: Sequence[Cell]) -> bool:
        """That is a rounded statistic often enough by chance."""
        numbers = _numbers(cells)
        return len(numbers) == 1 and numbers[0].is_integer()

    def without_common(self, cells: Sequence[Cell]) -> list[Cell]:
        """In a column of 0s and 1s, the commoner code is also the rounded mean and the median."""
        return [None if self._is_common(place, cell) else cell for place, cell in enumerate(cells)]

    def has_sum_or_mean(self, cells: Sequence[Cell]) -> bool:
        return self._mostly_has(cells, _SUM_OR_MEAN)

    def has_centre_or_spread(self, cells: Sequence[Cell]) -> bool:
        return self._mostly_has(cells, _CENTRE_OR_SPREAD)

    def has_any_statistic(self, cells: Sequence[Cell]) -> bool:
        return self._mostly_has(cells, _ANY)

    def is_surely_summed_up_by(self, cells: Sequence[Cell]) -> bool:
        """Every filled cell is a sum or a mean, and one of them is unlike any subject's value."""
        filled = _filled(cells)
        if not all(self._has(place, cells[place], _SUM_OR_MEAN) for place in filled):
            return False
        return any(self._stands_out(place, cells[place]) for place in filled)

    def _mostly_has(self, cells: Sequence[Cell], names: Sequence[str]) -> bool:
        filled = _filled(cells)
        matches = sum(self._has(place, cells[place], names) for place in filled)
        return 2 * matches > len(filled)

    def _is_common(self, place: int, cell: Cell) -> bool:
        if not self._counts:
            return False
        counts = self._counts[place]
        count = counts[_number(cell)]
        return count > 1 and 4 * count >= counts.total()

    def _has(self, place: int, cell: Cell, names: Sequence[str]) -> bool:
        """As far as the cell's own decimals go."""
        number = _number(cell)
        if number is None or not self._statistics or not self._statistics[place]:
            return False
        rounding = 0.5 * 10.0 ** -_decimals(number) + 1e-9 * abs(number)
        return any(abs(number - self._statistics[place][name]) <= rounding for name in names)

    def _stands_out(self, place: int, cell: Cell) -> bool:
        number = _number(cell) or 0
        column = self._columns[place]
        is_far_larger = min(column) > 0 and number > 1.5 * max(column) and len(column) > 2
        has_more_decimals = _decimals(number) > max(map(_decimals, column))
        return is_far_larger or has_more_decimals

    @cached_property
    def _columns(self) -> list[list[float]]:
        return [_numbers(column) for column in zip(*self._rows, strict=True)]

    @cached_property
    def _counts(self) -> list[Counter[float | None]]:
        return [Counter(column) for column in self._columns]

    @cached_property
    def _statistics(self) -> list[dict[str, float]]:
        return [_describe(column) if len(column) > 1 else {} for column in self._columns]


def _describe(column: Sequence[float]) -> dict[str, float]:
    count = len(column)
    total = math.fsum(column)
    squares = math.fsum((number - total / count) ** 2 for number in column)
    variance = squares / (count - 1)
    return {
        "sum": total,
        "mean": total / count,
        "median": statistics.median(column),
        "count": count,
        "sd": math.sqrt(variance),
        "sd of all": math.sqrt(squares / count),
        "variance": variance,
        "se": math.sqrt(variance / count),
        "least": min(column),
        "greatest": max(column),
    }


def _filled(cells: Sequence[Cell]) -> list[int]:
    return [place for place, cell in enumerate(cells) if not is_missing(shown(cell))]


def _numbers(cells: Sequence[Cell]) -> list[float]:
    return [number for number in map(_number, cells) if number is not None]


def _number(cell: Cell) -> float | None:
    if isinstance(cell, Labelled):
        cell = cell.code
    if isinstance(cell, str):
        text = plain(cell)
        if not NUMBER.fullmatch(text):
            return None
        cell = float(text)
    if isinstance(cell, float | int) and abs(cell) < _LARGEST:
        return float(cell)
    return None


def _decimals(number: float) -> int:
    exponent = Decimal(repr(float(number))).normalize().as_tuple().exponent
    return max(0, -int(exponent))
