"""The power of each test, given the imbalance. docs/planning-formulas.md derives it.

Every test rejects when the estimate passes some cutoff, and the estimate errs by a spread times
√(1 − R²)·ε + R·L. The tests differ only in their cutoff, spread and R², and in the degrees of
freedom with which they estimate their variance.
"""

import math
from dataclasses import dataclass, field
from typing import ClassVar, Self

import numpy as np
from scipy.special import ndtri, stdtrit

from rerand.stats.inference.asymptotics import ImbalanceDistribution
from rerand.stats.inference.risks import variance_at
from rerand.stats.planning.sizing.assumptions import SHRINKING_TESTS, Assumptions
from rerand.stats.planning.sizing.expectation import refusal
from rerand.stats.planning.sizing.log_rank import drift
from rerand.stats.planning.sizing.reference_loss import reference_power
from rerand.stats.planning.sizing.sequential import balancing
from rerand.stats.planning.sizing.student import t_test_power

_REJECTING_SIDES = {"greater": [1], "less": [-1], "two-sided": [1, -1]}
_SIDE_NEEDED = {"greater": "be above", "less": "be below", "two-sided": "differ from"}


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
    """V·R², for the covariates that the test adjusts for."""
    balanced: float
    """V·R², for the further ones that are balanced, and stay so once some subjects drop out."""
    first_arm_share: float
    """The first arm's share of Neyman's variance."""


@dataclass(frozen=True)
class Formula:
    """Power as a function of size and effect, with the balance held fixed."""

    precision: ClassVar[float] = 1e-12
    """The relative error to which a size or an effect is worth finding."""

    assumed: Assumptions
    imbalance: ImbalanceDistribution
    _critical_values: dict[float, float] = field(default_factory=dict)

    @classmethod
    def of(cls, assumed: Assumptions, n: float) -> Self:
        """With the balance and the test that a trial of n subjects would have."""
        return cls(assumed.at_size(n), balancing(assumed, n).imbalance)

    @property
    def lost(self) -> float:
        """The share of subjects with no outcome. A cluster stays when some patients go."""
        return 0 if self.assumed.cluster_size else self.assumed.dropout

    @property
    def fewest(self) -> float:
        """The fewest subjects with which the test is possible at all."""
        assumed = self.assumed
        if assumed.test == "adjusted":
            analysed = (assumed.slopes + 3) / min(assumed.shares)
        elif assumed.test in ("ancova", "adjusted-log-rank"):
            analysed = assumed.slopes + assumed.strata + assumed.arm_count + 1
        else:
            return 1e-9
        return analysed / (1 - self.lost)

    def power(self, n: float, effect: float) -> float:
        assumed = self.assumed
        analysed = n * (1 - self.lost)
        if assumed.is_t_based:
            tails = [self._t_based_power(analysed, effect)]
        else:
            tails = self._large_sample_tails(analysed, effect)
        if assumed.replicates or assumed.correlation:
            tails = [
                reference_power(tail, assumed.tail, assumed.replicates, assumed.correlation)
                for tail in tails
            ]
        return min(1.0, sum(tails))

    def require_findable(self, effect: float) -> None:
        """Refuse an effect that no size would find."""
        assumed = self.assumed
        if effect == assumed.null or assumed.but(effect=effect).effect_on_wrong_side:
            side = _SIDE_NEEDED[assumed.alternative]
            raise refusal("effect", f"Must {side} {assumed.null:g} for any size to find it")

    def _large_sample_tails(self, analysed: float, effect: float) -> list[float]:
        """The chance of rejecting on each side."""
        assumed = self.assumed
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
            r2 = variances.balanced / variances.true

        shift, spread_factor = self._shift(effect)
        spread *= spread_factor
        cutoff *= self._margin_factor(effect)

        sides = _REJECTING_SIDES[assumed.alternative]
        return [imbalance.cdf((side * shift - cutoff) / spread, r2) for side in sides]

    def _t_based_power(self, n: float, effect: float) -> float:
        """As in R's `power.t.test`, only a rejection on the effect's own side counts."""
        assumed = self.assumed
        variances = self._variances(effect)
        shift, spread_factor = self._shift(effect)
        if assumed.alternative == "two-sided":
            shift = abs(shift)
        elif assumed.alternative == "less":
            shift = -shift

        # These are what the adjustment leaves of the estimate's variance, and of the test's own.
        left = max(1e-12 * variances.true, variances.true * spread_factor**2 - variances.explained)
        if assumed.test == "studentized" or assumed.event_rate:
            seen = variances.estimated - variances.explained
        else:
            seen = variances.shuffled * (1 - variances.explained / variances.estimated)
        per_subject = self._inflation(n) / n

        seen_r2 = variances.balanced / (variances.estimated - variances.explained)
        cutoff = self._critical_value(seen_r2) * math.sqrt(seen * per_subject)
        cutoff *= self._margin_factor(effect)
        score = (shift - cutoff) / math.sqrt(left * per_subject)
        if variances.balanced and self.imbalance.points is not None:
            chance = self.imbalance.cdf(score, min(1.0, variances.balanced / left))
            score = float(ndtri(np.clip(chance, 1e-300, 1 - 1e-16)))
        return t_test_power(score, assumed.tail, self._freedom(variances, n))

    def _distance(self) -> float:
        """E(M) over the covariates that are adjusted for, among those with an outcome."""
        assumed = self.assumed
        balanced = assumed.slopes - assumed.unbalanced_covariates if assumed.adjusts else 0
        imbalance_left = self.lost + (1 - self.lost) * self.imbalance.variance
        return balanced * imbalance_left + (assumed.slopes - balanced)

    def _slope_weight(self, n: float) -> float:
        """The share of each fitted slope that the test uses. Only shrinking makes it under 1."""
        assumed = self.assumed
        if assumed.test not in SHRINKING_TESTS or not assumed.slopes:
            return 1.0
        signal = n * assumed.r2_removed
        noise = assumed.slopes * (1 - assumed.r2_removed - assumed.strata_r2)
        return signal / (signal + noise)

    def _inflation(self, n: float) -> float:
        """What fitting common slopes multiplies the variance by: the mean of 1/(1 − M/(N − 1))."""
        distance = self._slope_weight(n) * self._distance()
        left = n - self.assumed.strata - self.assumed.arm_count - distance
        return 1 + distance / max(1.0, left)

    def _spent_on_covariates(self, n: float) -> float:
        """The degrees of freedom that the slopes or the balancing take."""
        fitted = self._slope_weight(n) * self.assumed.slopes

        # A balanced direction is one in which the reference set cannot vary.
        held = (1 - self.lost) * (1 - self.imbalance.variance) * self.assumed.covariates
        return max(fitted, held)

    def _freedom(self, variances: _Variances, n: float) -> float:
        """The degrees of freedom that the strata, the slopes and the balancing leave."""
        assumed = self.assumed
        groups = n / 2 if assumed.pair_correlation else assumed.strata
        freedom = n - 1 - groups - self._spent_on_covariates(n)

        if assumed.test == "studentized" and assumed.sd and assumed.sd[0] != assumed.sd[1]:
            first = variances.first_arm_share
            freedom /= first**2 / assumed.share + (1 - first) ** 2 / (1 - assumed.share)  # Welch
        return max(1.0, freedom)

    def _shift(self, effect: float) -> tuple[float, float]:
        """How far the effect moves the estimate from the null, and how it scales the spread."""
        shift, spread_factor = self._shift_in_theory(effect)
        return shift * math.sqrt(self.assumed.efficiency), spread_factor

    def _shift_in_theory(self, effect: float) -> tuple[float, float]:
        assumed = self.assumed
        if not assumed.event_rate:
            return effect - assumed.null, 1.0
        if assumed.test == "large-sample" or assumed.margin:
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
            explained=true * assumed.r2_removed,
            balanced=true * assumed.r2_left_to_balance * (1 - self.lost),
            first_arm_share=first / share / neyman,
        )

    def _cutoff(self, variances: _Variances, n: float, effect: float) -> float:
        """How far from the null an unadjusted estimate must be for the test to reject."""
        assumed = self.assumed
        r2 = variances.balanced / variances.estimated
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
        width = assumed.slopes
        distance = self._distance()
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
