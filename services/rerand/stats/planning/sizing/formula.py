"""The power of each test, given the imbalance. docs/planning-formulas.md derives it.

Every test rejects when the estimate passes some cutoff, and the estimate errs by a spread times
√(1 − R²)·ε + R·L. The tests differ only in their cutoff, spread and R².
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
from rerand.stats.planning.sizing.sequential import balancing

_REJECTING_SIDES = {"greater": [1], "less": [-1], "two-sided": [1, -1]}


@dataclass(frozen=True)
class _Variances:
    """Each is N times a variance of the difference in means, less what strata and pairs remove."""

    true: float
    """Branson's V."""
    estimated: float
    """Their Ṽ: what the variance estimator tends to."""
    shuffled: float
    """What relabelling the pooled outcomes gives: Hauser and Olivares's τ², rescaled."""
    explained: float
    """V·R²."""
    first_arm_share: float
    """The first arm's share of Neyman's variance."""


@dataclass(frozen=True)
class Formula:
    """Power as a function of size and effect, with the balance held fixed."""

    assumed: Assumptions
    imbalance: ImbalanceDistribution
    _critical_values: dict[float, float] = field(default_factory=dict)

    @classmethod
    def of(cls, assumed: Assumptions, n: float) -> "Formula":
        """With the balance that a trial of n subjects would have."""
        return cls(assumed, balancing(assumed, n).imbalance)

    @property
    def lost(self) -> float:
        """The share of subjects with no outcome. A cluster stays when some patients go."""
        return 0 if self.assumed.cluster_size else self.assumed.dropout

    @property
    def fewest(self) -> float:
        """The fewest subjects with which the test is possible at all."""
        assumed = self.assumed
        if assumed.test != "adjusted":
            return 1e-9
        smaller_share = min(assumed.share, 1 - assumed.share)
        return (assumed.covariates + 3) / smaller_share / (1 - self.lost)

    def power(self, n: float, effect: float) -> float:
        assumed = self.assumed
        analysed = n * (1 - self.lost)
        variances = self._variances(effect)
        if assumed.test == "adjusted":
            # Adjustment removes the explained part, which leaves a normal error.
            cutoff, spread = self._adjusted_cutoff_and_spread(variances, analysed)
            imbalance = ImbalanceDistribution()
            r2 = 0.0
        else:
            cutoff = self._cutoff(variances, analysed, effect)
            spread = math.sqrt(variances.true / analysed)
            imbalance = self.imbalance
            r2 = self._balanced_variance(variances) / variances.true

        shift, spread_factor = self._shift(effect)
        spread *= spread_factor
        cutoff *= self._margin_factor(effect)

        sides = _REJECTING_SIDES[assumed.alternative]
        tails = [imbalance.cdf((side * shift - cutoff) / spread, r2) for side in sides]
        if assumed.replicates or assumed.correlation:
            tails = [
                reference_power(tail, assumed.tail, assumed.replicates, assumed.correlation)
                for tail in tails
            ]
        return min(1.0, sum(tails))

    def _shift(self, effect: float) -> tuple[float, float]:
        """How far the effect moves the estimate from the null, and how it scales the spread."""
        assumed = self.assumed
        if not assumed.event_rate:
            return effect - assumed.null, 1.0
        if assumed.test != "studentized" or assumed.margin:
            return math.log(effect / assumed.null), 1.0

        # The log-rank test, put on the scale of the log hazard ratio.
        mean, deviation = drift(effect, assumed.event_rate, assumed.share)
        per_subject, _ = assumed.variances(effect, assumed.share)
        variance = per_subject / assumed.share / (1 - assumed.share)
        return mean * math.sqrt(variance), deviation

    def _margin_factor(self, effect: float) -> float:
        """The score interval for risks has its variance at the margin (Farrington and Manning)."""
        assumed = self.assumed
        if not assumed.risk or not assumed.margin or assumed.cluster_size:
            return 1.0
        risks = np.array([assumed.risk, assumed.risk + effect])
        shares = np.array([1 - assumed.share, assumed.share])
        at_margin = variance_at(assumed.null, risks, shares)
        at_effect = variance_at(effect, risks, shares)
        return math.sqrt(at_margin / at_effect)

    def _variances(self, effect: float) -> _Variances:
        assumed = self.assumed
        share = assumed.share
        first, second = assumed.variances(effect, share)
        neyman = first / share + second / (1 - share)
        heterogeneity = assumed.sd_effect**2 * assumed.cluster_variance
        true = max(1e-12 * neyman, neyman - heterogeneity)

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
            first_arm_share=first / share / neyman,
        )

    def _balanced_variance(self, variances: _Variances) -> float:
        """The explained variance that stays balanced once some subjects have dropped out."""
        return variances.explained * (1 - self.lost)

    def _cutoff(self, variances: _Variances, n: float, effect: float) -> float:
        """How far from the null an unadjusted estimate must be for the test to reject."""
        assumed = self.assumed
        r2 = self._balanced_variance(variances) / variances.estimated
        if assumed.test == "large-sample":
            return self._critical_value(r2) * math.sqrt(variances.estimated / n)
        if assumed.risk and not assumed.cluster_size and not assumed.margin:
            return self._binary_cutoff(variances, n, effect, r2)

        # The reference set sees the real difference between the arms as unexplained variance.
        # So the critical value depends on itself, and is found by iteration.
        critical = self._critical_value(r2)
        for _ in range(50):
            previous = critical
            critical = self._critical_value(r2 / (1 + previous**2 / n))
            if abs(critical - previous) < 1e-10:
                break
        variance = variances.shuffled if assumed.test == "difference" else variances.estimated
        return critical * math.sqrt(variance / n)

    def _binary_cutoff(self, variances: _Variances, n: float, effect: float, r2: float) -> float:
        """With 0/1 outcomes, either statistic only counts the first arm's events."""
        assumed = self.assumed
        pooled = variances.shuffled + effect**2
        cutoff = self._critical_value(r2 * variances.shuffled / pooled) * math.sqrt(pooled / n)
        if self.lost or assumed.strata_r2:
            return cutoff

        # The estimate then moves in equal steps, so it takes a continuity correction.
        share_product = assumed.share * (1 - assumed.share)
        return cutoff + 1 / (2 * n * share_product)

    def _adjusted_cutoff_and_spread(self, variances: _Variances, n: float) -> tuple[float, float]:
        """For Lin's estimate. Fitting slopes costs degrees of freedom, more with poor balance."""
        assumed = self.assumed
        width = assumed.covariates
        distance = width * (self.lost + (1 - self.lost) * self.imbalance.variance)
        first_arm = (assumed.share, variances.first_arm_share)
        second_arm = (1 - assumed.share, 1 - variances.first_arm_share)

        inflation = 0.0
        inverse_freedom = 0.0  # This is 1 over Welch's degrees of freedom.
        for share, weight in (first_arm, second_arm):
            freedom = max(2.0, share * n - width - 1)
            inflation += weight * (1 + (1 - share) * distance / (freedom - 1))
            inverse_freedom += weight**2 / freedom

        standard_error = math.sqrt((variances.estimated - variances.explained) * inflation / n)
        cutoff = float(stdtrit(1 / inverse_freedom, 1 - assumed.tail)) * standard_error

        # The standard error is itself estimated. That adds noise, and lowers the mean cutoff.
        estimate_variance = (variances.true - variances.explained) * inflation / n
        cutoff_variance = cutoff**2 * inverse_freedom / 2
        mean_cutoff = cutoff * (1 - inverse_freedom / 4)
        return mean_cutoff, math.sqrt(estimate_variance + cutoff_variance)

    def _critical_value(self, r2: float) -> float:
        if r2 not in self._critical_values:
            self._critical_values[r2] = self.imbalance.quantile(1 - self.assumed.tail, r2)
        return self._critical_values[r2]
