"""What a trial keeps of everyone enrolled so far, at a cost that does not grow with their number.

Each subject gets features that never change: a 1, the coded values less a fixed origin (0 where
missing), and a flag for each covariate that may be missing. Centring, standing the missing at the
mean and whitening are then all one linear map of the features, for each stratum. So a run needs
only its first arm's feature sums, and the trial only the features' triangular factor.
"""

from dataclasses import dataclass, field

import numpy as np

from rerand.stats.allocation.coding import CodedCohort
from rerand.stats.allocation.distances import RANK_TOLERANCE
from rerand.stats.arrays import Floats, Ints
from rerand.stats.design import Design


@dataclass
class Moments:
    widths: list[int] = field(default_factory=list)
    """Of each covariate, once coded."""
    counters: list[int] = field(default_factory=list)
    """For each coded column, the feature that counts its observed values."""
    strata: list[list[str]] = field(default_factory=list)
    """The levels of each, in the order of their first subjects."""
    origin: Floats = field(default_factory=lambda: np.zeros(0))
    totals: Floats = field(default_factory=lambda: np.zeros((0, 0)))
    """(strata, features)"""
    factors: Floats = field(default_factory=lambda: np.zeros((0, 0, 0)))
    """R of each stratum's QR decomposition. A covariance matrix would lose half the digits."""

    @property
    def sizes(self) -> Floats:
        return self.totals[:, 0]

    @property
    def freedom(self) -> int:
        """N less the number of strata."""
        return int(self.sizes.sum()) - len(self.strata)

    def add(self, cohort: CodedCohort) -> tuple[Floats, Ints, Ints]:
        """Take in a cohort. Returns its features, its strata, and the old features' places."""
        design, slots = cohort.design, {tuple(key): j for j, key in enumerate(self.strata)}
        strata = np.array([slots.setdefault(key, len(slots)) for key in cohort.strata()])
        self.strata = [list(key) for key in slots]
        moved = self._make_room(design)

        coded = design.score.prepare(cohort.balanced())
        observed = ~np.isnan(coded)
        first = coded[observed.argmax(axis=0), np.arange(design.width)]
        self.origin = np.where(np.isnan(self.origin), first, self.origin)
        features = np.ones((len(coded), self.totals.shape[1]))
        features[:, self.counters] = np.where(np.array(self.counters) > 0, observed, 1)
        features[:, 1 : 1 + design.width] = np.where(observed, coded - self.origin, 0.0)
        for stratum in np.unique(strata):
            own = features[strata == stratum]
            self.totals[stratum] += own.sum(axis=0)
            self.factors[stratum] = np.linalg.qr(np.vstack([self.factors[stratum], own]), mode="r")
        return features, strata, moved

    def centring(self) -> Floats:
        """(strata, features, p): to coded values, with missing at the mean, centred in strata."""
        columns, overall = np.arange(len(self.origin)), self.totals.sum(axis=0)
        filling = np.zeros((len(overall), len(columns)))
        filling[1 + columns, columns] = 1
        filling[self.counters, columns] = -overall[1 + columns] / np.maximum(
            1, overall[self.counters]
        )
        centring = np.tile(filling, (len(self.strata), 1, 1))
        centring[:, 0] -= self.totals @ filling / self.sizes[:, None]
        return centring

    def standardized(self, stratum: int | None = None) -> tuple[Floats, Floats]:
        """`centring`, scaled to columns of length 1, and a matrix with those columns' products.

        A column that is constant within each stratum is zero in both.
        """
        part = slice(None) if stratum is None else slice(stratum, stratum + 1)
        centring, factors, width = self.centring()[part], self.factors[part], len(self.origin)
        raw = np.vstack(list(factors[:, :, 1 : 1 + width]))
        extents = np.abs(raw).max(axis=0, initial=1e-300)  # or tiny units would underflow
        data = np.vstack(list(factors @ centring)) / extents
        lengths = np.linalg.norm(data, axis=0)
        varies = lengths > RANK_TOLERANCE * np.maximum(1, np.linalg.norm(raw / extents, axis=0))
        scales = np.divide(1, lengths, out=np.zeros(width), where=varies)
        return centring * (scales / extents), data * scales

    def _make_room(self, design: Design) -> Ints:
        """For new strata, and for levels that an amendment added: zero for everyone so far."""
        widths, (known, count) = [c.width for c in design.balanced], self.totals.shape
        if (widths, len(self.strata)) == (self.widths, known):
            return np.arange(count)
        flags = np.cumsum([c.missing == "mean" for c in design.balanced], dtype=int)
        self.counters, origin = [], []
        for covariate, flag in zip(design.balanced, flags.tolist(), strict=True):
            self.counters += [
                design.width + flag if covariate.missing == "mean" else 0
            ] * covariate.width
            # The first observed value, so that a constant column is exactly zero.
            origin += [0.0 if covariate.levels else np.nan] * covariate.width
        features = 1 + design.width + int(flags.max(initial=0))

        starts = 1 + np.cumsum([0, *widths])
        kept = [
            start + i for start, old in zip(starts, self.widths, strict=False) for i in range(old)
        ]
        moved = np.array([0, *kept, *range(1 + design.width, features)] if count else [], int)
        totals = np.zeros((len(self.strata), features))
        factors = np.zeros((len(self.strata), features, features))
        totals[:known, moved], factors[:known, :count, moved] = self.totals, self.factors
        old_origin, self.origin = self.origin, np.array(origin)
        self.origin[np.array(kept, int) - 1] = old_origin
        self.widths, self.totals, self.factors = widths, totals, factors
        return moved
