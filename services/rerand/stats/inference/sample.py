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


@dataclass(frozen=True)
class Sample:
    y: Floats
    real: Arms
    kept: NDArray[np.bool_]
    """Among all subjects."""
    reference: Reference
    covariates: Floats | None
    events: Floats | None
    strata: Ints | None
    pairs: Ints | None
    weights: Floats | None

    @cached_property
    def unit(self) -> float:
        return float(np.ptp(self.y)) or 1.0

    @cached_property
    def scaled(self) -> Floats:
        """With mean 0 and range 1, so that units and origin cost no digits."""
        z: Floats = (self.y - self.y[0]) / self.unit
        return z - float(z.mean())

    @cached_property
    def whitened(self) -> Floats:
        """The covariates, with mean 0 and covariance I."""
        if self.covariates is None:
            return np.zeros((len(self.y), 0))
        data = standardize(self.covariates)
        rows: Floats = data @ whitening(data) * np.sqrt(len(data) - 1)
        return rows

    def runs(self, depth: int = 1) -> Iterator[Floats]:
        """The real trial, and then the reference set, a few runs at a time."""
        yield self.real[None].astype(np.float64)
        everyone = self.kept.all()
        for arms in self.reference.slices(depth):
            yield (arms if everyone else arms.compress(self.kept, axis=1)).astype(np.float64)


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
    real = _arms("assignment", np.asarray(assignment))
    outcomes = _numbers("y", y, len(real) if real.ndim == 1 else -1)
    kept = ~np.isnan(outcomes)
    happened = None if events is None else _numbers("events", events, len(real))
    if happened is not None:
        kept &= ~np.isnan(happened)
        happened = _arms("events", happened[kept]).astype(np.float64)
    if len(np.unique(real[kept])) < 2:
        raise ValueError("Each arm needs at least one subject with an outcome")
    shares = None if weights is None else _numbers("weights", weights, len(real))[kept]
    if shares is not None and not (shares > 0).all():
        raise ValueError("weights must be above 0")

    def numbered(name: str, labels: ArrayLike | None) -> Ints | None:
        if labels is None:
            return None
        if np.shape(labels) != real.shape:
            raise ValueError(f"{name} must have one entry for each subject")
        return np.unique(np.asarray(labels)[kept], return_inverse=True)[1]

    return Sample(
        outcomes[kept],
        real[kept],
        kept,
        as_reference(reference, len(real)),
        None
        if covariates is None
        else _numbers("covariates", covariates, len(real), table=True)[kept],
        happened,
        numbered("strata", strata),
        numbered("pairs", pairs),
        None if shares is None else shares / shares.max(),
    )


def as_reference(reference: ArrayLike | Reference, subjects: int) -> Reference:
    if isinstance(reference, Reference):
        return reference
    runs = np.asarray(reference)
    if runs.ndim != 2 or runs.shape[1] != subjects or not len(runs):
        raise ValueError("reference must have one or more rows, and a column for each subject")
    parts = np.array_split(runs, 1 + runs.size // 2**20)
    packed = np.concatenate([pack(_arms("reference", part)) for part in parts])
    return Reference(subjects, packed, np.full(len(runs), np.nan), np.zeros(len(runs), np.int64))


def _numbers(name: str, given: ArrayLike, subjects: int, *, table: bool = False) -> Floats:
    try:
        values = np.asarray(given, dtype=np.float64)
    except (TypeError, ValueError):
        raise ValueError(f"{name} must hold numbers, with NaN or None where missing") from None
    values = values[:, None] if table and values.ndim == 1 else values
    if values.ndim != 1 + table or len(values) != subjects:
        raise ValueError(f"{name} and assignment must each have one entry for each subject")
    if np.isinf(values).any():
        raise ValueError(f"{name} must not hold an infinite value")
    return values


def _arms(name: str, arms: np.ndarray) -> Arms:
    if not ((arms == 0) | (arms == 1)).all():
        raise ValueError(f"{name} must hold only 0 and 1")
    return arms.astype(np.int8, copy=False)
