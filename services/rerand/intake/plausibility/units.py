"""A whole column in other units than those on record."""

import numpy as np
from scipy.stats import mannwhitneyu

from rerand.stats.arrays import Floats

_UNITS = {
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


def other_units(new: Floats, old: Floats, *, least_ratio: float) -> str | None:
    """The warning, if the medians differ by that ratio and the two hardly overlap."""
    if min(len(new), len(old)) < 3:
        return None
    ours = np.percentile(new, [25, 50, 75])
    theirs = np.percentile(old, [25, 50, 75])
    small, large = sorted([ours, theirs], key=lambda quartiles: quartiles[1])
    if small[1] <= 1e-100 or small[2] >= large[0]:
        return None
    ratio = large[1] / small[1]
    if ratio < least_ratio:
        return None
    # Of a few values no test is significant, however far apart they are.
    is_obvious = ratio >= 8 and small[2] * 5 <= large[0]
    if not is_obvious and mannwhitneyu(new, old, method="asymptotic").pvalue > 0.002:
        return None
    alike = [units for factor, units in _UNITS.items() if abs(np.log(ratio / factor)) < 0.12]
    example = f", as with {', or '.join(alike)}" if alike else ""
    rounded = float(f"{ratio:.2g}")
    direction = "smaller" if small is ours else "larger"
    return (
        f"The whole column may be in other units: it is about {rounded:g} times "
        f"{direction} than the values on record{example}"
    )
