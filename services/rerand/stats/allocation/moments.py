"""What a trial keeps of everyone enrolled so far, at a cost that does not grow with their number.

Each subject gets features that never change: a 1, the coded values less a fixed origin (0 where
missing), and a flag for each covariate that may be missing. Centring, standing the missing at the
mean and whitening are then all one linear map of the features, for each stratum. So a run needs
only its arms' feature sums, and the trial only the features' triangular factor.
"""

from dataclasses import dataclass, field

import numpy as np

from rerand.stats.allocation.coding import CodedCohort
from rerand.stats.arrays import Floats, Ints
from rerand.stats.design import Design
from rerand.stats.rules import RANK_TOLERANCE


@dataclass(repr=False)
class Moments:
    """The fields' names are keys of the saved running state."""

    widths: list[int] = field(default_factory=list)
    """Of each covariate, once coded."""
    counters: list[int] = field(default_factory=list)
    """For each coded column, the feature that counts its observed values: its flag, or the 1."""
    strata: list[list[str]] = field(default_factory=list)
    """The levels of each, in the order of their first subjects."""
    origin: Floats = field(default_factory=lambda: np.zeros(0))
    """Of each coded column. It is NaN until the column has a value."""
    totals: Floats = field(default_factory=lambda: np.zeros((0, 0)))
    """(strata, features)"""
    factors: Floats = field(default_factory=lambda: np.zeros((0, 0, 0)))
    """R of each stratum's QR decomposition. A covariance matrix would lose half the digits."""

    @property
    def sizes(self) -> Floats:
        """Of each stratum."""
        return self.totals[:, 0]

    @property
    def freedom(self) -> int:
        """The degrees of freedom: N less the number of strata."""
        return int(self.sizes.sum()) - len(self.strata)

    def add(self, cohort: CodedCohort, columns: Floats) -> tuple[Floats, Ints, Ints]:
        """Take in a cohort, with its balanced columns as the distance has prepared them.

        Returns its features, its subjects' strata, and where the old features are among the new.
        """
        strata = self._number_strata(cohort)
        moved = self._make_room(cohort.design)
        features = self._features(columns)
        for stratum in np.unique(strata):
            own = features[strata == stratum]
            self.totals[stratum] += own.sum(axis=0)
            self.factors[stratum] = np.linalg.qr(np.vstack([self.factors[stratum], own]), mode="r")
        return features, strata, moved

    def centring(self) -> Floats:
        """(strata, features, p): to coded values, with missing at the mean, centred in strata."""
        columns = np.arange(len(self.origin))
        overall = self.totals.sum(axis=0)
        means = overall[1 + columns] / np.maximum(1, overall[self.counters])

        # Taking the mean from each observed value leaves a missing one at 0, which is the mean.
        filling = np.zeros((len(overall), len(columns)))
        filling[1 + columns, columns] = 1
        filling[self.counters, columns] = -means

        centring = np.tile(filling, (len(self.strata), 1, 1))
        centring[:, 0] -= self.totals @ filling / self.sizes[:, None]
        return centring

    def standardized(self, stratum: int | None = None) -> tuple[Floats, Floats]:
        """`centring`, scaled to columns of length 1, and a matrix with those columns' products.

        A column that is constant within each stratum is zero in both.
        """
        strata = slice(None) if stratum is None else slice(stratum, stratum + 1)
        centring = self.centring()[strata]
        factors = self.factors[strata]
        width = len(self.origin)

        uncentred = np.vstack(list(factors[:, :, 1 : 1 + width]))
        extents = np.abs(uncentred).max(axis=0, initial=1e-300)  # or tiny units would underflow
        data = np.vstack(list(factors @ centring)) / extents

        lengths = np.linalg.norm(data, axis=0)
        uncentred_lengths = np.linalg.norm(uncentred / extents, axis=0)
        varies = lengths > RANK_TOLERANCE * np.maximum(1, uncentred_lengths)
        scales = np.divide(1, lengths, out=np.zeros(width), where=varies)
        return centring * (scales / extents), data * scales

    def _number_strata(self, cohort: CodedCohort) -> Ints:
        """Each subject's stratum. A new stratum gets the next number."""
        numbers = {tuple(levels): number for number, levels in enumerate(self.strata)}
        strata = [numbers.setdefault(levels, len(numbers)) for levels in cohort.strata()]
        self.strata = [list(levels) for levels in numbers]
        return np.array(strata)

    def _features(self, columns: Floats) -> Floats:
        """A column's origin is its first observed value, so a constant column is exactly zero."""
        subjects, width = columns.shape
        observed = ~np.isnan(columns)
        first_observed = columns[observed.argmax(axis=0), np.arange(width)]
        self.origin = np.where(np.isnan(self.origin), first_observed, self.origin)

        features = np.ones((subjects, self.totals.shape[1]))
        has_flag = np.array(self.counters) > 0
        features[:, self.counters] = np.where(has_flag, observed, 1)
        features[:, 1 : 1 + width] = np.where(observed, columns - self.origin, 0.0)
        return features

    def _make_room(self, design: Design) -> Ints:
        """For new strata, and for levels that an amendment added: zero for everyone so far."""
        widths = [covariate.width for covariate in design.balanced]
        old_strata, old_features = self.totals.shape
        if widths == self.widths and len(self.strata) == old_strata:
            return np.arange(old_features)

        self.counters, features = _counters(design)
        old_columns = _old_columns(self.widths, widths)
        moved = np.zeros(0, int)
        if old_features:
            flags = range(1 + design.width, features)
            moved = np.array([0, *(1 + old_columns), *flags], int)

        totals = np.zeros((len(self.strata), features))
        totals[:old_strata, moved] = self.totals
        factors = np.zeros((len(self.strata), features, features))
        factors[:old_strata, :old_features, moved] = self.factors
        origins = [0.0 if covariate.levels else np.nan for covariate in design.balanced]
        origin = np.repeat(origins, widths)
        origin[old_columns] = self.origin

        self.widths = widths
        self.totals = totals
        self.factors = factors
        self.origin = origin
        return moved


def _counters(design: Design) -> tuple[list[int], int]:
    """`Moments.counters` for this design, and the number of features."""
    counters = []
    features = 1 + design.width
    for covariate in design.balanced:
        if covariate.missing == "mean":
            counters += [features] * covariate.width
            features += 1
        else:
            counters += [0] * covariate.width
    return counters, features


def _old_columns(old_widths: list[int], widths: list[int]) -> Ints:
    """Where the old coded columns are among the new. A covariate's new levels come last."""
    columns: list[int] = []
    start = 0
    for old_width, width in zip(old_widths, widths, strict=False):
        columns += range(start, start + old_width)
        start += width
    return np.array(columns, int)
