"""The power of each test, given the law of the imbalance. docs/planning-formulas.md derives it.

Every test rejects when the estimate passes some reach, and the estimate errs by a spread times
√(1 − R²)·ε + R·L. The tests differ only in their reach, spread and R².
"""

import math
from dataclasses import dataclass, field

import numpy as np
from scipy.special import stdtrit

from rerand.stats.inference.asymptotics import ImbalanceDistribution
from rerand.stats.inference.risks import variance_at
from rerand.stats.planning.sizing.assumptions import Assumptions
from rerand.stats.planning.sizing.log_rank import drift
from rerand.stats.planning.sizing.reference_loss import reference_power


@dataclass(frozen=True)
class _Variances:
    """Each is N times that of the difference in means, once strata and pairs have had theirs."""

    true: float
    """Branson's V."""
    estimated: float
    """Their Ṽ: what the variance estimator tends to."""
    shuffled: float
    """What relabelling the pooled outcomes gives: Hauser and Olivares's τ², rescaled."""
    explained: float
    """V·R²."""
    first: float
    """The first arm's share of Neyman's variance."""


@dataclass(frozen=True)
class Formula:
    assumed: Assumptions
    law: ImbalanceDistribution
    _quantiles: dict[float, float] = field(default_factory=dict)

    @property
    def lost(self) -> float:
        """The share of subjects with no outcome. A cluster stays when some patients go."""
        return 0 if self.assumed.cluster_size else self.assumed.dropout

    @property
    def fewest(self) -> float:
        """Subjects, for the test to be possible at all."""
        assumed = self.assumed
        if assumed.test != "adjusted":
            return 1e-9
        return (assumed.covariates + 3) / min(assumed.share, 1 - assumed.share) / (1 - self.lost)

    def power(self, n: float, effect: float) -> float:
        assumed, analysed = self.assumed, n * (1 - self.lost)
        parts, law = self._variances(effect), self.law
        if assumed.test == "adjusted":
            reach, spread = self._adjusted(parts, analysed)
            law, r2 = ImbalanceDistribution(), 0.0
        else:
            reach, spread = self._reach(parts, analysed, effect), math.sqrt(parts.true / analysed)
            r2 = self._balanced(parts) / parts.true
        shift = math.log(effect / assumed.null) if assumed.event_rate else effect - assumed.null
        if assumed.event_rate and assumed.test == "studentized" and not assumed.margin:
            mean, deviation = drift(effect, assumed.event_rate, assumed.share)
            unit = assumed.variances(effect, assumed.share)[0] / assumed.share / (1 - assumed.share)
            shift, spread = mean * math.sqrt(unit), spread * deviation
        if assumed.risk and assumed.margin and not assumed.cluster_size:
            # The score interval takes its variance at the margin (Farrington and Manning).
            risks = np.array([assumed.risk, assumed.risk + effect])
            shares = np.array([1 - assumed.share, assumed.share])
            reach *= math.sqrt(
                variance_at(assumed.null, risks, shares) / variance_at(effect, risks, shares)
            )
        signs = {"greater": [1], "less": [-1], "two-sided": [1, -1]}[assumed.alternative]
        tails = [law.cdf((sign * shift - reach) / spread, r2) for sign in signs]
        if assumed.replicates or assumed.correlation:
            limits = assumed.tail, assumed.replicates, assumed.correlation
            tails = [reference_power(tail, *limits) for tail in tails]
        return min(1.0, sum(tails))

    def _variances(self, effect: float) -> _Variances:
        assumed, share = self.assumed, self.assumed.share
        first, second = assumed.variances(effect, share)
        neyman = first / share + second / (1 - share)
        true = max(1e-12 * neyman, neyman - assumed.sd_effect**2 * assumed.cluster_variance)
        # A pair that loses one member is broken, where a stratum only shrinks.
        blocked = true * (assumed.strata_r2 + assumed.pair_correlation * (1 - self.lost))
        estimated = neyman - blocked
        if assumed.variance != "neyman" or assumed.test == "adjusted":
            estimated -= (assumed.sd_effect_explained or 0) ** 2 * assumed.cluster_variance
        return _Variances(
            true=true - blocked,
            estimated=max(estimated, true - blocked),
            shuffled=(first / (1 - share) + second / share) * (1 - blocked / neyman),
            explained=true * assumed.r2,
            first=first / share / neyman,
        )

    def _balanced(self, parts: _Variances) -> float:
        """Those who drop out take their part of the balance with them."""
        return parts.explained * (1 - self.lost)

    def _reach(self, parts: _Variances, n: float, effect: float) -> float:
        assumed, r2 = self.assumed, self._balanced(parts) / parts.estimated
        if assumed.test == "large-sample":
            return self._quantile(r2) * math.sqrt(parts.estimated / n)
        if assumed.risk and not assumed.cluster_size and not assumed.margin:
            # With 0/1 outcomes either statistic only counts the first arm's events.
            product = assumed.share * (1 - assumed.share)
            pooled = parts.shuffled + effect**2
            lattice = not (self.lost or assumed.strata_r2)
            reach = self._quantile(r2 * parts.shuffled / pooled) * math.sqrt(pooled / n)
            return reach + lattice / (2 * n * product)
        # The reference set sees the real difference between the arms as unexplained variance.
        quantile = self._quantile(r2)
        for _ in range(50):
            last, quantile = quantile, self._quantile(r2 / (1 + quantile**2 / n))
            if abs(quantile - last) < 1e-10:
                break
        variance = parts.shuffled if assumed.test == "difference" else parts.estimated
        return quantile * math.sqrt(variance / n)

    def _adjusted(self, parts: _Variances, n: float) -> tuple[float, float]:
        """Lin's estimate. Fitting slopes costs degrees of freedom, and more with poor balance."""
        assumed, width = self.assumed, self.assumed.covariates
        distance = width * (self.lost + (1 - self.lost) * self.law.variance)
        inflation = inverse_freedom = 0.0
        for share, weight in ((assumed.share, parts.first), (1 - assumed.share, 1 - parts.first)):
            freedom = max(2.0, share * n - width - 1)
            inflation += weight * (1 + (1 - share) * distance / (freedom - 1))
            inverse_freedom += weight**2 / freedom
        error = math.sqrt((parts.estimated - parts.explained) * inflation / n)
        reach = float(stdtrit(1 / inverse_freedom, 1 - assumed.tail)) * error
        spread = (parts.true - parts.explained) * inflation / n + reach**2 * inverse_freedom / 2
        return reach * (1 - inverse_freedom / 4), math.sqrt(spread)

    def _quantile(self, r2: float) -> float:
        if r2 not in self._quantiles:
            self._quantiles[r2] = self.law.quantile(1 - self.assumed.tail, r2)
        return self._quantiles[r2]
