"""The randomization test."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import get_args

import numpy as np
from numpy.typing import ArrayLike

from rerand.stats.arrays import Arms, Floats
from rerand.stats.design import Alternative, Statistic
from rerand.stats.reference import Reference

TIE_TOLERANCE = 1e-9
"""Of the observed statistic or, if that is smaller, of the statistic's natural unit."""
_SLICE_CELLS = 2**18


@dataclass(frozen=True)
class RandomizationResult:
    statistic: float
    pvalue: float
    null_distribution: Floats
    """The statistic in each run of the reference set."""
    estimate: float
    """The first arm's mean less the second's."""
    missing: int
    """Subjects left out, from every run alike, because their outcome is missing."""


def randomization_test(
    y: ArrayLike,
    assignment: ArrayLike,
    reference: ArrayLike | Reference,
    *,
    statistic: Statistic = "studentized",
    alternative: Alternative = "two-sided",
) -> RandomizationResult:
    """Test "no effect in anyone" against runs of the very procedure that allocated the trial.

    p = (1 + #{runs at least as extreme}) / (1 + B). Ties count as extreme, and the two-sided
    value is twice the smaller tail, at most 1.

    Args:
        y: One outcome for each subject, continuous or 0/1. NaN or None where missing.
        assignment: The real trial: 1 for the first arm, 0 for the second.
        reference: B other runs, one to a row, such as `simulate(...).assignments[1:]`.
        statistic: `difference` in means, or `studentized`, which is Welch's t. An arm with
            one outcome adds no variance. With no variance at all, t is 0 or infinite. A run
            that leaves an arm without outcomes has a statistic of 0.
        alternative: `greater` means that the first arm's outcomes are larger.

    Raises:
        ValueError: If the shapes disagree, or an arm of the real trial has no outcome.
    """
    _check_choice("statistic", statistic, get_args(Statistic))
    _check_choice("alternative", alternative, get_args(Alternative))
    outcomes, observed, real = _check_trial(y, assignment)
    measure, unit = _measure(outcomes[observed], statistic)
    value = float(measure(real[None, observed])[0])
    null = np.concatenate([measure(arms[:, observed]) for arms in _slices(reference, len(real))])
    first, second = (outcomes[observed & (real == arm)] for arm in (1, 0))
    return RandomizationResult(
        statistic=value,
        pvalue=p_value(value, null, alternative, unit),
        null_distribution=null,
        estimate=float(first.mean() - second.mean()),
        missing=int((~observed).sum()),
    )


def p_value(value: float, null: Floats, alternative: Alternative, unit: float = 1.0) -> float:
    tolerance = TIE_TOLERANCE * max(unit, abs(value)) if np.isfinite(value) else 0.0
    greater = (1 + int((null >= value - tolerance).sum())) / (1 + len(null))
    less = (1 + int((null <= value + tolerance).sum())) / (1 + len(null))
    return {"greater": greater, "less": less, "two-sided": min(1.0, 2 * min(greater, less))}[
        alternative
    ]


def _measure(y: Floats, statistic: Statistic) -> tuple[Callable[[Arms], Floats], float]:
    """The statistic as a function of assignments, and its natural unit."""
    unit = float(np.ptp(y)) or 1.0
    z = (y - y[0]) / unit
    z -= z.mean()
    powers = np.column_stack([np.ones(len(z)), z, z * z])
    totals = powers.sum(axis=0)

    def measure(arms: Arms) -> Floats:
        first = arms @ powers
        count, linear, square = np.stack([first, totals - first]).transpose(2, 0, 1)
        means = linear / np.maximum(count, 1)
        difference: Floats = np.where(count.all(axis=0), means[0] - means[1], 0.0)
        if statistic == "difference":
            return difference * unit
        spread = square - linear * means
        spread[spread <= 1e-12 * totals[2]] = 0  # all that is left is rounding
        error = np.sqrt((spread / np.maximum(count * (count - 1), 1)).sum(axis=0))
        with np.errstate(divide="ignore", invalid="ignore"):
            return np.where(difference == 0, 0.0, difference / error)

    return measure, unit if statistic == "difference" else 1.0


def _check_choice(name: str, value: str, choices: tuple[str, ...]) -> None:
    if value not in choices:
        raise ValueError(f"{name} {value!r} is not supported. Choose from: {', '.join(choices)}")


def _check_trial(y: ArrayLike, assignment: ArrayLike) -> tuple[Floats, np.ndarray, Arms]:
    try:
        outcomes = np.asarray(y, dtype=np.float64)
    except (TypeError, ValueError):
        raise ValueError("y must hold numbers, with NaN or None where missing") from None
    real = _check_arms("assignment", np.asarray(assignment))
    if outcomes.ndim != 1 or real.shape != outcomes.shape:
        raise ValueError("y and assignment must each have one entry for each subject")
    if np.isinf(outcomes).any():
        raise ValueError("y must not hold an infinite value")
    observed = ~np.isnan(outcomes)
    if len(np.unique(real[observed])) < 2:
        raise ValueError("Each arm needs at least one subject with an outcome")
    return outcomes, observed, real


def _check_arms(name: str, arms: np.ndarray) -> Arms:
    if not ((arms == 0) | (arms == 1)).all():
        raise ValueError(f"{name} must hold only 0 and 1")
    return arms.astype(np.int8, copy=False)


def _slices(reference: ArrayLike | Reference, subjects: int) -> Iterator[Arms]:
    if isinstance(reference, Reference):
        yield from reference.slices()
        return
    runs = np.asarray(reference)
    if runs.ndim != 2 or runs.shape[1] != subjects or not len(runs):
        raise ValueError("reference must have one or more rows, and a column for each subject")
    step = max(1, _SLICE_CELLS // subjects)
    for first in range(0, len(runs), step):
        yield _check_arms("reference", runs[first : first + step])
