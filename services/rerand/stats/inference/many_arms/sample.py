"""The subjects who have an outcome, in a trial of any number of arms."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

from rerand import limits
from rerand.stats import bit_planes
from rerand.stats.arrays import Arms, Floats, Ints
from rerand.stats.inference.sample import (
    CELLS_AT_ONCE,
    AnalysedSubjects,
    checked_indicators,
    checked_numbers,
    group_numbers,
    scaled_weights,
)
from rerand.stats.replay.reference import Reference

_SLICE_CELLS = 2**19


@dataclass(frozen=True)
class ArmSample(AnalysedSubjects):
    """Any arm may be empty, in the real trial or in a run."""

    arms: Arms
    """The real trial's, as indices."""
    binary: bool
    """Whether the effects are of risks. A design may call a 0/1 outcome continuous."""

    @property
    def arm_count(self) -> int:
        return self.reference.arm_count

    @cached_property
    def arm_sizes(self) -> Ints:
        """The number of outcomes in each arm of the real trial."""
        return np.bincount(self.arms, minlength=self.arm_count)

    @cached_property
    def real(self) -> Floats:
        """The real trial as `runs` gives it, with the shape (1, arms, subjects)."""
        return self._memberships(self.arms[None])

    def arm_means(self, values: Floats) -> Floats:
        """The mean of these values in each arm of the real trial, or 0 if it is empty."""
        sums = np.bincount(self.arms, values, minlength=self.arm_count)
        means: Floats = sums / np.maximum(self.arm_sizes, 1)
        return means

    def runs(self, depth: int = 1) -> Iterator[Floats]:
        """The real trial and then the reference set, a few runs at a time.

        Each array has the shape (runs, arms, subjects), with 1 for each member of an arm. A caller
        that will hold `depth` numbers for each cell gets fewer runs at a time.
        """
        yield self.real
        reference = self.reference
        step = max(1, _SLICE_CELLS // (reference.subjects * self.arm_count * depth))
        some_missing = not self.has_outcome.all()
        for first in range(0, len(reference), step):
            arms = reference.part(slice(first, first + step)).arms()
            if some_missing:
                arms = arms.compress(self.has_outcome, axis=1)
            yield self._memberships(arms)

    def _memberships(self, arms: Arms) -> Floats:
        indices = np.arange(self.arm_count, dtype=np.int8)
        is_member = np.equal(arms[:, None], indices[:, None])
        return is_member.astype(np.float64)


def checked_arm_sample(
    y: ArrayLike,
    arms: ArrayLike,
    reference: ArrayLike | Reference,
    *,
    arm_count: int | None = None,
    covariates: ArrayLike | None = None,
    events: ArrayLike | None = None,
    strata: ArrayLike | None = None,
    weights: ArrayLike | None = None,
    binary: bool | None = None,
) -> ArmSample:
    """Check the arguments of `compare_arms`, and leave out subjects with no outcome."""
    real = _arm_indices("arms", np.asarray(arms))
    subjects = len(real) if real.ndim == 1 else -1  # No outcomes can match -1.
    outcomes = checked_numbers("y", y, subjects, beside="arms")
    has_outcome = ~np.isnan(outcomes)

    kept_events = None
    if events is not None:
        all_events = checked_numbers("events", events, subjects, beside="arms")
        has_outcome &= ~np.isnan(all_events)
        kept_events = checked_indicators("events", all_events[has_outcome]).astype(np.float64)
    if len(np.unique(real[has_outcome])) < 2:
        raise ValueError("At least two arms need a subject with an outcome")

    kept_covariates = None
    if covariates is not None:
        all_covariates = checked_numbers(
            "covariates", covariates, subjects, beside="arms", table=True
        )
        kept_covariates = all_covariates[has_outcome]
    if binary is None:
        is_0_or_1 = np.isin(outcomes[has_outcome], (0, 1)).all()
        binary = bool(is_0_or_1) and events is None and weights is None

    least_arm_count = max(arm_count or 0, int(real.max()) + 1)
    return ArmSample(
        y=outcomes[has_outcome],
        arms=real[has_outcome],
        has_outcome=has_outcome,
        reference=_as_reference(reference, subjects, least_arm_count),
        covariates=kept_covariates,
        events=kept_events,
        strata=group_numbers("strata", strata, has_outcome),
        weights=scaled_weights(weights, has_outcome, beside="arms"),
        binary=binary,
    )


def _as_reference(
    reference: ArrayLike | Reference, subjects: int, least_arm_count: int
) -> Reference:
    """Pack a table of arms. It tells nothing of the runs' distances or fallbacks."""
    wrong_shape = "reference must have one or more rows, and a column for each subject"
    if isinstance(reference, Reference):
        if reference.subjects != subjects or not len(reference):
            raise ValueError(wrong_shape)
        if reference.arm_count < least_arm_count:
            raise ValueError(
                f"reference has {reference.arm_count} arms, but the trial has {least_arm_count}"
            )
        return reference

    runs = np.asarray(reference)
    if runs.ndim != 2 or runs.shape[1] != subjects or not len(runs):
        raise ValueError(wrong_shape)
    pieces = np.array_split(runs, min(len(runs), 1 + runs.size // CELLS_AT_ONCE))
    highest = max(int(_arm_indices("reference", piece).max()) for piece in pieces)
    arm_count = max(least_arm_count, highest + 1)
    packed = [bit_planes.pack_arms(piece.astype(np.int8), arm_count) for piece in pieces]
    distances = np.full(len(runs), np.nan)
    fallbacks = np.zeros(len(runs), np.int64)
    return Reference(subjects, np.concatenate(packed), distances, fallbacks, arm_count)


def _arm_indices(name: str, values: np.ndarray) -> Arms:
    is_numeric = values.dtype.kind in "biuf"
    if is_numeric and ((values >= 0) & (values < limits.ARMS)).all():
        indices = values.astype(np.int8, copy=False)
        if (indices == values).all():
            return indices
    raise ValueError(f"{name} must hold the indices of arms, from 0 to {limits.ARMS - 1}")
