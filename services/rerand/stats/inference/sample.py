"""The subjects who have an outcome, with all that a statistic may need of them."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike, NDArray

from rerand.stats.allocation.coding import standardize
from rerand.stats.allocation.distances import whitening
from rerand.stats.arrays import Arms, Floats, Ints, pack
from rerand.stats.replay.reference import Reference

CELLS_AT_ONCE = 2**20
"""A reference set is checked and packed in pieces of this size, to spare memory."""


@dataclass(frozen=True)
class AnalysedSubjects:
    """A sample apart from its arms, of which there may be any number.

    Every array but `has_outcome` has one entry for each subject who has an outcome.
    """

    y: Floats
    """The outcomes. For a time to event, they are the times."""
    has_outcome: NDArray[np.bool_]
    """Which of all the trial's subjects are in the sample."""
    reference: Reference
    covariates: Floats | None
    events: Floats | None
    """For a time to event: 1 for an event, and 0 if censored."""
    strata: Ints | None
    weights: Floats | None

    @cached_property
    def unit(self) -> float:
        """The range of the outcomes, or 1 if they are all equal."""
        return float(np.ptp(self.y)) or 1.0

    @cached_property
    def scaled(self) -> Floats:
        """The outcomes with mean 0 and range 1, so that their units and origin cost no digits."""
        from_first: Floats = (self.y - self.y[0]) / self.unit
        return from_first - float(from_first.mean())

    @cached_property
    def whitened(self) -> Floats:
        """The covariates, with mean 0 and covariance I."""
        if self.covariates is None:
            return np.zeros((len(self.y), 0))
        standardized = standardize(self.covariates)
        rows: Floats = standardized @ whitening(standardized) * np.sqrt(len(standardized) - 1)
        return rows

    @property
    def is_binary(self) -> bool:
        return bool(np.isin(self.y, (0, 1)).all())


@dataclass(frozen=True)
class Sample(AnalysedSubjects):
    """The sample of a trial of two arms."""

    assignment: Arms
    """The real trial's: 1 for the first arm, and 0 for the second."""
    pairs: Ints | None

    @property
    def has_empty_cell(self) -> bool:
        """For a binary outcome: whether an arm has no events, or nothing else."""
        risks = self.arm_means(self.y)
        return not ((risks > 0) & (risks < 1)).all()

    @property
    def arm_sizes(self) -> Ints:
        """The number of outcomes in the second arm, and then in the first."""
        return np.bincount(self.assignment)

    def arm_means(self, values: Floats) -> Floats:
        """The mean of these values in the second arm, and then in the first."""
        means: Floats = np.bincount(self.assignment, values) / self.arm_sizes
        return means

    def means_apart_by(self, difference: float) -> Floats:
        """The means of the second arm and the first that keep the overall mean, and differ so."""
        share = self.assignment.mean()
        means: Floats = self.y.mean() + difference * np.array([-share, 1 - share])
        return means

    def runs(self, depth: int = 1) -> Iterator[Floats]:
        """The assignments of the real trial and then of the reference set, a few runs at a time.

        Each array has a row for each run. A caller that will hold `depth` numbers for each cell
        gets fewer runs at a time.
        """
        yield self.assignment[None].astype(np.float64)
        some_missing = not self.has_outcome.all()
        for assignments in self.reference.slices(depth):
            if some_missing:
                assignments = assignments.compress(self.has_outcome, axis=1)
            yield assignments.astype(np.float64)


def checked_sample(
    y: ArrayLike,
    assignment: ArrayLike,
    reference: ArrayLike | Reference,
    *,
    covariates: ArrayLike | None = None,
    events: ArrayLike | None = None,
    strata: ArrayLike | None = None,
    pairs: ArrayLike | None = None,
    weights: ArrayLike | None = None,
) -> Sample:
    """Check the arguments of `randomization_test`, and leave out subjects with no outcome."""
    real = checked_indicators("assignment", np.asarray(assignment))
    subjects = len(real) if real.ndim == 1 else -1  # No outcomes can match -1.
    outcomes = checked_numbers("y", y, subjects)
    has_outcome = ~np.isnan(outcomes)

    kept_events = None
    if events is not None:
        all_events = checked_numbers("events", events, subjects)
        has_outcome &= ~np.isnan(all_events)
        kept_events = checked_indicators("events", all_events[has_outcome]).astype(np.float64)
    if len(np.unique(real[has_outcome])) < 2:
        raise ValueError("Each arm needs at least one subject with an outcome")

    kept_weights = scaled_weights(weights, has_outcome)
    runs = as_reference(reference, subjects)
    kept_covariates = None
    if covariates is not None:
        all_covariates = checked_numbers("covariates", covariates, subjects, table=True)
        kept_covariates = all_covariates[has_outcome]

    return Sample(
        y=outcomes[has_outcome],
        assignment=real[has_outcome],
        has_outcome=has_outcome,
        reference=runs,
        covariates=kept_covariates,
        events=kept_events,
        strata=group_numbers("strata", strata, has_outcome),
        pairs=group_numbers("pairs", pairs, has_outcome),
        weights=kept_weights,
    )


def as_reference(reference: ArrayLike | Reference, subjects: int) -> Reference:
    """Pack a table of assignments. It tells nothing of the runs' distances or fallbacks."""
    if isinstance(reference, Reference):
        if reference.arm_count != 2:
            raise ValueError(f"reference must have two arms, but it has {reference.arm_count}")
        return reference
    runs = np.asarray(reference)
    if runs.ndim != 2 or runs.shape[1] != subjects or not len(runs):
        raise ValueError("reference must have one or more rows, and a column for each subject")
    pieces = np.array_split(runs, 1 + runs.size // CELLS_AT_ONCE)
    # Two arms take one bit plane, and it is the packed assignment.
    plane = np.concatenate([pack(checked_indicators("reference", piece)) for piece in pieces])
    distances = np.full(len(runs), np.nan)
    fallbacks = np.zeros(len(runs), np.int64)
    return Reference(subjects, plane[:, None], distances, fallbacks, arm_count=2)


def scaled_weights(
    weights: ArrayLike | None, has_outcome: NDArray[np.bool_], beside: str = "assignment"
) -> Floats | None:
    """The weights of those with an outcome, scaled so that the largest is 1."""
    if weights is None:
        return None
    kept = checked_numbers("weights", weights, len(has_outcome), beside=beside)[has_outcome]
    if not (kept > 0).all():
        raise ValueError("weights must be above 0")
    scaled: Floats = kept / kept.max()
    return scaled


def group_numbers(
    name: str, labels: ArrayLike | None, has_outcome: NDArray[np.bool_]
) -> Ints | None:
    """The labels of those with an outcome, as numbers from 0."""
    if labels is None:
        return None
    if np.shape(labels) != has_outcome.shape:
        raise ValueError(f"{name} must have one entry for each subject")
    _, numbers = np.unique(np.asarray(labels)[has_outcome], return_inverse=True)
    return numbers


def checked_numbers(
    name: str, given: ArrayLike, subjects: int, *, beside: str = "assignment", table: bool = False
) -> Floats:
    """A number for each subject or, in a table, a row of numbers."""
    try:
        values = np.asarray(given, dtype=np.float64)
    except (TypeError, ValueError):
        raise ValueError(f"{name} must hold numbers, with NaN or None where missing") from None
    if table and values.ndim == 1:
        values = values[:, None]
    dimensions = 2 if table else 1
    if values.ndim != dimensions or len(values) != subjects:
        raise ValueError(f"{name} and {beside} must each have one entry for each subject")
    if np.isinf(values).any():
        raise ValueError(f"{name} must not hold an infinite value")
    return values


def checked_indicators(name: str, values: np.ndarray) -> Arms:
    if not ((values == 0) | (values == 1)).all():
        raise ValueError(f"{name} must hold only 0 and 1")
    return values.astype(np.int8, copy=False)
