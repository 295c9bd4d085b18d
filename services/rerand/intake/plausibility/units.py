"""A whole column in other units than those on record."""

from typing import NamedTuple

import numpy as np
from scipy.stats import mannwhitneyu

from rerand.stats.arrays import Floats

_UNITS_BY_FACTOR = {
    2.205: "kilograms and pounds",
    2.54: "inches and centimetres",
    7.0: "weeks and days",
    12.0: "years and months",
    18.0: "mmol/L and mg/dL of glucose",
    30.44: "months and days",
    88.4: "mg/dL and µmol/L of creatinine",
    100.0: "metres and centimetres",
    365.25: "years and days",
    1000.0: "kilograms and grams",
}
_FACTOR_TOLERANCE = 0.12
"""How near to one of those factors a ratio must be, on the log scale."""
_FEWEST_VALUES = 3
_NEARLY_ZERO = 1e-100
_OBVIOUS_RATIO_OF_MEDIANS = 8
_OBVIOUS_RATIO_OF_NEAREST_QUARTILES = 5
_SIGNIFICANCE = 0.002


class _Quartiles(NamedTuple):
    lower: float
    median: float
    upper: float


def other_units(new: Floats, old: Floats, *, least_ratio: float) -> str | None:
    """The warning, if the medians differ by that ratio and the two hardly overlap."""
    if min(len(new), len(old)) < _FEWEST_VALUES:
        return None
    of_new = _Quartiles(*np.percentile(new, [25, 50, 75]))
    of_old = _Quartiles(*np.percentile(old, [25, 50, 75]))
    small, large = sorted([of_new, of_old], key=lambda quartiles: quartiles.median)
    if small.median <= _NEARLY_ZERO or small.upper >= large.lower:
        return None
    ratio = large.median / small.median
    if ratio < least_ratio:
        return None

    # Of a few values no test is significant, however far apart they are.
    has_wide_gap = small.upper * _OBVIOUS_RATIO_OF_NEAREST_QUARTILES <= large.lower
    is_obvious = ratio >= _OBVIOUS_RATIO_OF_MEDIANS and has_wide_gap
    if not is_obvious and mannwhitneyu(new, old, method="asymptotic").pvalue > _SIGNIFICANCE:
        return None

    rounded = float(f"{ratio:.2g}")
    direction = "smaller" if small is of_new else "larger"
    return (
        f"The whole column may be in other units: it is about {rounded:g} times "
        f"{direction} than the values on record{_example_of(ratio)}"
    )


def _example_of(ratio: float) -> str:
    """The end of the warning, which names the common units that differ by about this ratio."""
    alike = []
    for factor, units in _UNITS_BY_FACTOR.items():
        if abs(np.log(ratio / factor)) < _FACTOR_TOLERANCE:
            alike.append(units)
    if not alike:
        return ""
    return ", as with " + ", or ".join(alike)
