"""One thing measured several times, as in sbp_0 and sbp_12. Only the first can be a baseline."""

import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from rerand.intake.drafting.timing import vocabulary
from rerand.intake.drafting.variables import Variable
from rerand.intake.tables.redcap_names import BOX

_UNIT = rf"{vocabulary.UNITS}|visit|time|[vtmwd]"
_START = rf"{vocabulary.START}|start|before|b"
_NUMBERED = [
    re.compile(rf"(?P<stem>.+?) (?:(?P<unit>{_UNIT}) )?(?P<number>[0-9]{{1,4}})"),
    re.compile(rf"(?P<stem>.+?) (?P<number>[0-9]{{1,4}}) (?P<unit>{_UNIT}|h|min)"),
    re.compile(rf"(?P<unit>{_UNIT}) (?P<number>[0-9]{{1,4}}) (?P<stem>.+)"),
]
_FIRST = [
    re.compile(rf"(?P<stem>.+?) (?:at )?(?:{_START})"),
    re.compile(rf"(?:{_START}) (?P<stem>.+)"),
    re.compile(r"(?:pre|base)(?P<stem>\w{2,})|(?P<end>\w{2,})(?:bl|base|pre)"),
]
# The order of a name that says baseline, and of one with no visit. Both precede visit 0.
_BASELINE = -2
_UNMARKED = -1

_DIGITS_AFTER_STEM = 3
_ENOUGH_PAIRS = 20
_CORRELATED = 0.3
_SAME_SCALE = 2.0
"""The largest ratio between the mean sizes of two measurements of one thing."""


@dataclass(frozen=True)
class _Measurement:
    variable: Variable
    order: int
    """Its visit's number, or one of the two values that come before any."""
    has_unit: bool = False


def first_measurements(variables: Sequence[Variable]) -> dict[Variable, Variable]:
    """For each that looks like a later measurement, the first of its series."""
    variables = [variable for variable in variables if not BOX.fullmatch(variable.name)]
    series: dict[str, list[_Measurement]] = {}
    for variable in variables:
        for stem, measurement in _readings(variable):
            series.setdefault(stem, []).append(measurement)
    pairs = list(_pairs_with_digit_in_stem(variables))
    for measurements in series.values():
        first = min(measurements, key=lambda measurement: measurement.order)
        for measurement in measurements:
            if _follows(first, measurement):
                pairs.append((first.variable, measurement.variable))
    return {later: first for first, later in pairs}


def _readings(variable: Variable) -> Iterator[tuple[str, _Measurement]]:
    """Each way to take the name as a stem and a visit."""
    words = variable.words
    yield words, _Measurement(variable, _UNMARKED)
    for pattern in _FIRST:
        if found := pattern.fullmatch(words):
            stem = next(filter(None, found.groups()))
            yield stem, _Measurement(variable, _BASELINE)
    for pattern in _NUMBERED:
        if found := pattern.fullmatch(words):
            order = int(found["number"])
            yield found["stem"], _Measurement(variable, order, has_unit=bool(found["unit"]))


def _follows(first: _Measurement, other: _Measurement) -> bool:
    """Whether `other` looks like a later measurement of the same thing as `first`."""
    if other.order <= first.order or other.variable is first.variable:
        return False
    if first.order == _UNMARKED and other.order == 0:
        return False
    if _are_same_measure(first.variable, other.variable):
        return True
    if first.order == _BASELINE and other.order == 0:
        return False
    # Items of a questionnaire are numbered too, but from 1 and with no unit.
    is_marked = first.order in (_BASELINE, 0) or other.has_unit
    return is_marked and _could_be_same_measure(first.variable, other.variable)


def _pairs_with_digit_in_stem(variables: Sequence[Variable]) -> Iterator[tuple[Variable, Variable]]:
    """Where the stem itself ends in a digit, as CD4 does in cd40 and cd420."""
    numbered_zero = [variable for variable in variables if re.search(r"[1-9]0$", variable.words)]
    firsts = {variable.words[:-1]: variable for variable in numbered_zero}
    names = {variable.words for variable in variables}
    for variable in variables:
        for digits in range(2, _DIGITS_AFTER_STEM + 1):
            stem = variable.words[:-digits]
            first = firsts.get(stem)
            is_numbered = variable.words[-digits:].isdigit() and stem not in names
            if first and is_numbered and _are_same_measure(first, variable):
                yield first, variable


def _could_be_same_measure(first: Variable, other: Variable) -> bool:
    """Whether the values, if the file has any, do not rule it out."""
    if not first.cells:
        return True
    if first.is_measurement and other.is_measurement:
        return _have_same_scale(first, other)
    if first.distinct.isdisjoint(other.distinct):
        return False
    # Indicators of one category, such as ecog_0 and ecog_1, are never both set.
    are_indicators = first.distinct == other.distinct == {"0", "1"}
    if not are_indicators:
        return True
    value_pairs = zip(first.values, other.values, strict=True)
    return ("1", "1") in value_pairs


def _are_same_measure(first: Variable, other: Variable) -> bool:
    """By the values alone: on one scale, and alike within a subject."""
    if first.numbers is None or other.numbers is None:
        return False
    if not (first.is_measurement and other.is_measurement and _have_same_scale(first, other)):
        return False
    both = ~np.isnan(first.numbers + other.numbers)
    if np.count_nonzero(both) < _ENOUGH_PAIRS:
        return True
    before = first.numbers[both]
    after = other.numbers[both]
    if not before.std() or not after.std():
        return False
    correlation = np.corrcoef(before, after)[0, 1]
    return bool(correlation > _CORRELATED)


def _have_same_scale(first: Variable, other: Variable) -> bool:
    assert first.numbers is not None
    assert other.numbers is not None
    sizes = [np.nanmean(np.abs(numbers)) for numbers in (first.numbers, other.numbers)]
    return bool(max(sizes) <= _SAME_SCALE * min(sizes))
