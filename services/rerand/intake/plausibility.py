"""Values that the design allows but that look like slips. No message quotes a value."""

import re
from collections.abc import Iterator, Mapping, Sequence

import numpy as np
from scipy.stats import mannwhitneyu, skew

from rerand.faults import Fault
from rerand.intake.subjects import Batch
from rerand.stats.arrays import Floats
from rerand.stats.design import Covariate, Design
from rerand.stats.values import Value

_TRANSFORMS = {"log": np.log, "log1p": np.log1p, "sqrt": np.sqrt}
_ENOUGH = 8
_LISTED = 20
"""Rows for one kind of warning in one column."""
_UNITS = {
    2.205: "kilograms and pounds",
    2.54: "inches and centimetres",
    12.0: "years and months",
    18.0: "mmol/L and mg/dL of glucose",
    88.4: "mg/dL and µmol/L of creatinine",
    100.0: "metres and centimetres",
    365.25: "years and days",
}


def likely_slips(
    design: Design, batch: Batch, earlier: Sequence[Mapping[str, Value]] = ()
) -> list[Fault]:
    """`earlier` holds the covariates of enrolled subjects whom the caller may see."""
    found: list[Fault] = []
    if row := next((s.row for s in batch.subjects if re.fullmatch(r"[0-9]+\.0", s.id)), None):
        cause = "The id ends in .0, as if a program took it for a number. It is kept as it is"
        found.append(Fault(cause, row, batch.id_column))
    for covariate in design.covariates:
        name = covariate.name
        present = [s for s in batch.subjects if s.values[name] is not None]
        if blank := [s.row for s in batch.subjects if s.values[name] is None]:
            rows = ", ".join(map(str, blank[:8])) + (", ..." if len(blank) > 8 else "")
            count = f"Missing for {len(blank):,} of {len(batch.subjects):,}"
            where = f"row{'s' if len(blank) > 1 else ''} {rows}"
            found.append(Fault(f"{count} ({where}). The mean will stand in", column=name))
        if present and not covariate.levels:
            new = np.array([s.values[name] for s in present], float)
            old = np.array([v for s in earlier if isinstance(v := s.get(name), float | int)], float)
            found += _of_column(covariate, new, old, [s.row for s in present])
    return found


def better_transform(values: Floats) -> str | None:
    """The transform that takes most of a strong skew to the right away, if any does."""
    # Without the largest, so that one slip is not taken for skew.
    values = np.sort(values)[:-1]
    if len(values) < 19 or values[0] < 0 or np.ptp(values) <= 1e-6 * values[-1]:
        return None
    with np.errstate(all="ignore"):
        if not (before := skew(values / values[-1])) > 2:
            return None
        names = ["log" if values[0] > 0 else "log1p", "sqrt"]
        after = {name: abs(float(skew(_TRANSFORMS[name](values)))) for name in names}
    best = min(after, key=lambda name: after[name])
    return best if after[best] < before / 2 else None


def _of_column(covariate: Covariate, new: Floats, old: Floats, rows: list[int]) -> Iterator[Fault]:
    name = covariate.name
    if message := _other_units(new, old):
        yield Fault(message, column=name)
        return
    # Where enough came before, they are the yardstick, and many slips cannot hide each other.
    seen = old if len(old) >= max(30, len(new)) else np.concatenate([old, new])
    low, high = _fences(seen)
    far = np.flatnonzero((new < low) | (new > high))
    for place in far[:_LISTED]:
        side = "below" if new[place] < low else "above"
        yield Fault(f"Far {side} the other values. Check it and its unit", rows[place], name)
    if len(far) > _LISTED:
        yield Fault(f"{len(far) - _LISTED:,} more values are far from the others", column=name)
    if not covariate.transform and (transform := better_transform(np.concatenate([old, new]))):
        advice = f'Consider transform = "{transform}" in the design'
        yield Fault(f"So skewed that a few subjects will decide its balance. {advice}", column=name)


def _fences(seen: Floats) -> tuple[float, float]:
    """Wide enough that a sound value is rarely outside, even of few or skewed ones."""
    if len(seen) < _ENOUGH:
        return -np.inf, np.inf
    reach = 3 + 40 / len(seen)
    lower, upper = np.percentile(seen, [25, 75])
    if lower == upper:  # most are the same, as with a count that is usually 0
        lower, upper = np.percentile(seen, [5, 95])
    if lower == upper:
        return -np.inf, np.inf
    low, high = lower - reach * (upper - lower), upper + reach * (upper - lower)
    if len(positive := seen[seen > 0]) >= _ENOUGH and lower >= 0:
        # A long right tail is normal in laboratory values, so it must be far on the log scale too.
        lower, upper = np.log(np.percentile(positive, [25, 75]))
        high = max(high, np.exp(min(700, upper + (reach - 1) * (upper - lower))))
    return float(low), float(high)


def _other_units(new: Floats, old: Floats) -> str | None:
    if min(len(new), len(old)) < 3:
        return None
    ours, theirs = np.percentile(new, [25, 50, 75]), np.percentile(old, [25, 50, 75])
    small, large = (ours, theirs) if ours[1] < theirs[1] else (theirs, ours)
    if small[1] <= 1e-100 or (ratio := large[1] / small[1]) < 1.7 or small[2] >= large[0]:
        return None
    if mannwhitneyu(new, old, method="asymptotic").pvalue > 0.002 and (
        ratio < 8 or small[2] * 5 > large[0]
    ):
        return None
    alike = [units for factor, units in _UNITS.items() if abs(np.log(ratio / factor)) < 0.12]
    like = f", as with {', or '.join(alike)}" if alike else ""
    return (
        f"The whole column may be in other units: it is about {float(f'{ratio:.2g}'):g} times "
        f"{'smaller' if small is ours else 'larger'} than for those enrolled so far{like}"
    )
