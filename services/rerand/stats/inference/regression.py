"""What the adjusted statistics regress on: a term for each stratum, and the covariates."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from scipy import sparse

from rerand.stats.allocation.coding import standardize
from rerand.stats.arrays import Floats
from rerand.stats.inference.sample import AnalysedSubjects, Sample
from rerand.stats.rules import RANK_TOLERANCE


@dataclass(frozen=True)
class Split:
    """Some vectors, centred within strata, and split by what the covariates explain of them."""

    explained: Floats
    """Their coordinates along each of `Regressors.directions`, with a row for each vector."""
    residuals: Floats
    """What is left, with a row for each vector and a column for each subject."""


@dataclass(frozen=True)
class RunSplit:
    """The same for the runs' assignments, whose residuals are too many to keep."""

    explained: Floats
    residual_squares: Floats
    """Each run's residual sum of squares. It is 0 if the regressors give away its assignment."""
    residual_products: Floats
    """Of each run's residuals with those of each response, with a column for each response."""


class Regressors:
    """A sample's covariates, standardized and then centred within its strata.

    A missing value stands at the mean. Whatever the strata or other covariates fix is dropped.
    """

    def __init__(self, sample: AnalysedSubjects) -> None:
        self.sample = sample
        subjects = len(sample.y)
        self.strata = np.zeros(subjects, np.int64) if sample.strata is None else sample.strata
        self.stratum_sizes = np.bincount(self.strata).astype(np.float64)
        self._membership = sparse.csr_array((np.ones(subjects), (np.arange(subjects), self.strata)))

        covariates = np.zeros((subjects, 0)) if sample.covariates is None else sample.covariates
        centred = self.centred(standardize(covariates).T).T
        directions, lengths, _ = np.linalg.svd(centred, full_matrices=False)
        kept = lengths > RANK_TOLERANCE  # Each standardized column had the length 1.

        self.directions: Floats = directions[:, kept]
        """Orthonormal columns that span the centred covariates."""
        self.spreads: Floats = lengths[kept] ** 2
        """The covariates' sum of squares along each direction."""

    @property
    def rank(self) -> int:
        return len(self.spreads)

    @property
    def centred_freedom(self) -> int:
        """The degrees of freedom that the strata leave."""
        return len(self.strata) - len(self.stratum_sizes)

    @property
    def freedom(self) -> int:
        """The degrees of freedom that the strata and the covariates leave."""
        return self.centred_freedom - self.rank

    def stratum_sums(self, vectors: Floats) -> Floats:
        """For each row, the sum over each stratum."""
        if len(self.stratum_sizes) == 1:
            totals: Floats = vectors.sum(axis=1, keepdims=True)
            return totals
        return np.asarray(vectors @ self._membership)

    def centred(self, vectors: Floats) -> Floats:
        """Each row less its strata's means."""
        means = self.stratum_sums(vectors) / self.stratum_sizes
        return vectors - means[:, self.strata]

    def split(self, vectors: Floats) -> Split:
        """Regress each row."""
        centred = self.centred(vectors)
        explained = centred @ self.directions
        if not self.freedom:
            return Split(explained, np.zeros(centred.shape))
        return Split(explained, centred - explained @ self.directions.T)

    def split_runs(self, sample: Sample, responses: Split) -> Iterator[RunSplit]:
        """Regress the assignment of the real trial and then of each run, a few runs at a time."""
        rounding = 1e-12 * len(self.strata)
        for assignments in sample.runs():
            in_first_arm = self.stratum_sums(assignments)
            centred_squares = (in_first_arm * (1 - in_first_arm / self.stratum_sizes)).sum(axis=1)
            explained = assignments @ self.directions
            residual_squares = centred_squares - (explained**2).sum(axis=1)
            has_residual = residual_squares > rounding
            residual_products = assignments @ responses.residuals.T
            yield RunSplit(
                explained=explained * (centred_squares > rounding)[:, None],
                residual_squares=residual_squares * has_residual,
                residual_products=residual_products * has_residual[:, None],
            )


def require_covariates(sample: AnalysedSubjects, statistic: str) -> None:
    """Without either covariates or strata, the caller has surely forgotten them."""
    if sample.covariates is None and sample.strata is None:
        raise ValueError(f"The {statistic} statistic needs covariates")
