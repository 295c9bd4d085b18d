"""The powers of a trial with more than two arms. docs/planning-formulas.md derives them."""

import math
from dataclasses import dataclass
from functools import cached_property
from itertools import compress
from typing import ClassVar

import numpy as np
from numpy.typing import NDArray
from scipy.special import chdtri, fdtri
from scipy.stats import ncf, ncx2

from rerand.stats.arrays import Floats
from rerand.stats.design.arms import Contrast
from rerand.stats.inference.risks import variance_at
from rerand.stats.planning.sizing import maximum
from rerand.stats.planning.sizing.expectation import refusal
from rerand.stats.planning.sizing.formula import Formula
from rerand.stats.planning.sizing.log_rank import drift, noncentrality
from rerand.stats.planning.sizing.reference_loss import reference_power

_POOLING_TESTS = ("difference", "ancova", "shrunk-ancova", "logistic")
"""These take one variance for all the arms that they compare."""
_ROUNDING = 1e-9
"""A contrast this small beside the arms' effects is 0."""
_MOST_NONCENTRALITY = 1e5
"""Past this the power is 1, and SciPy's series is slow."""


@dataclass(frozen=True)
class Rejections:
    """The chances of finding effects, each on its own side."""

    each: list[float]
    single_step: list[float]
    """Each comparison's power if it gets no help from the others."""
    any: float
    all: float
    """These two are of the comparisons that are sought."""


@dataclass(frozen=True)
class ManyArmFormula(Formula):
    """Its `power` is the one that the assumptions aim at."""

    precision: ClassVar[float] = 1e-5

    def power(self, n: float, effect: float) -> float:
        aim = self.assumed.aim
        if aim == "alike":
            return self.alike_power(n, effect)
        rejections = self.rejections(n, effect)
        if aim == "any":
            return rejections.any
        if aim == "all":
            return rejections.all
        return min(rejections.each[index] for index in self.sought(effect))

    def require_findable(self, effect: float) -> None:
        assumed = self.assumed
        key = "proportions" if assumed.effect is None else "effect"
        if assumed.aim == "alike":
            if not self._arm_steps(effect).any():
                raise refusal(key, "Some arm must differ for any size to find it")
            return
        sought = self.sought(effect)
        if not self.has_effect(effect)[sought].all():
            names = "; ".join(self.contrasts[index].name for index in sought)
            side = "" if assumed.alternative == "two-sided" else " on the alternative's side"
            raise refusal(key, f"There is no effect{side} for any size to find in: {names}")

    # What is compared

    @cached_property
    def contrasts(self) -> list[Contrast]:
        return self.assumed.compared

    def contrast_effects(self, effect: float) -> Floats:
        """The value of each contrast, on the scale where effects add."""
        steps = self._arm_steps(effect)
        values: Floats = self._weights @ steps
        values[np.abs(values) <= _ROUNDING * np.abs(steps).max()] = 0
        return values

    def has_effect(self, effect: float) -> NDArray[np.bool_]:
        """For each comparison, whether the test has anything to find."""
        shifts = self._shifts(effect)
        return self._sides(shifts) * shifts > _ROUNDING * abs(self._null_step)

    def sought(self, effect: float) -> list[int]:
        """The comparisons that the plan is for. An interaction is one only if nothing else is."""
        chosen = self._chosen
        if chosen is not None:
            return [chosen]
        indices = range(len(self.contrasts))
        main = [index for index in indices if self.contrasts[index].kind != "interaction"]
        with_effect = np.flatnonzero(self.has_effect(effect)).tolist()
        return [index for index in main if index in with_effect] or with_effect or main

    # The comparisons

    def rejections(self, n: float, effect: float) -> Rejections:
        statistics = self._statistics(n * (1 - self.lost), effect)
        critical_values = self._critical_values_in_turn(statistics)
        values = statistics.at_points()
        cutoffs = maximum.final_cutoffs(self._family.sizes(values), critical_values)
        found = values > cutoffs

        # The points give only what stepping down adds, since the first step is a non-central t.
        single = statistics.single_powers(critical_values[0, :, 0])
        found_later = found & (values <= critical_values[0])
        later = found_later.sum(axis=1, dtype=np.int32) / values.shape[1]
        each = np.minimum(1, single + statistics.evened(later))

        # Bonferroni's inequalities keep these two in step with the others, even near 0 and 1.
        sought = self.sought(effect)
        powers = each[sought]
        at_least_one = np.clip(found[sought].any(axis=0).mean(), powers.max(), powers.sum())
        every = np.clip(found[sought].all(axis=0).mean(), 1 - (1 - powers).sum(), powers.min())
        return Rejections(
            each=[self._with_reference_set(power) for power in each],
            single_step=[self._with_reference_set(power) for power in single],
            any=self._with_reference_set(at_least_one),
            all=self._with_reference_set(every),
        )

    def critical_value(self, n: float, effect: float) -> float:
        """That of the first step."""
        statistics = self._statistics(n * (1 - self.lost), effect)
        return float(self._critical_values_in_turn(statistics)[0, 0, 0])

    def _critical_values_in_turn(self, statistics: maximum.Statistics) -> Floats:
        adjustment = self.assumed.settled_adjustment
        if adjustment == "step-down":
            return maximum.step_down_values(self._family, statistics)
        together = self._family.only([0]) if adjustment == "none" else self._family
        critical = maximum.critical_value(together, statistics.freedom)
        return critical * self._family.widenings(len(together.weights))[None]

    def _statistics(self, n: float, effect: float) -> maximum.Statistics:
        """Each is turned so that its effect, or else the alternative, is on the upper side."""
        true = self._arm_variances(n, effect)
        squares = self._weights**2
        true_variances = squares @ true
        seen_variances = (squares * self._as_seen(true, self._weights != 0)).sum(axis=1)
        shifts = self._shifts(effect)
        sides = self._sides(shifts)

        if self.assumed.event_rate:
            shifts, true_variances, seen_variances = self._for_times_to_event(n, effect, shifts)
        elif self.assumed.risk and self.assumed.margin and not self.assumed.cluster_size:
            seen_variances *= np.where(self._are_interactions, 1, self._at_margin(effect))
        return maximum.Statistics(
            drifts=sides * shifts * np.sqrt(self.assumed.efficiency / true_variances),
            stretches=np.sqrt(seen_variances / true_variances),
            loadings=sides[:, None] * maximum.unit_loadings(self._weights, true),
            freedom=self._contrast_freedom(n, true),
        )

    def _for_times_to_event(
        self, n: float, effect: float, shifts: Floats
    ) -> tuple[Floats, Floats, Floats]:
        """Each contrast's shift and two variances, as a log-rank test between its two sides."""
        assumed = self.assumed
        rates = self._event_rates(effect)
        per_subject = self._inflation(n) / n
        rows = []
        for weights, shift in zip(self._weights, shifts, strict=True):
            first, second, share = self._two_sides(weights)
            rate = share * first @ rates + (1 - share) * second @ rates
            variance = float(weights**2 @ (1 / self._shares) / rate)
            deviation = 1.0
            if assumed.test != "large-sample" and not assumed.margin:
                ratio = math.exp(np.clip(shift / weights[weights > 0].sum(), -30, 30))
                mean, deviation = drift(ratio, min(float(second @ rates), 1 - 1e-12), share)
                shift = mean * weights[weights > 0].sum() / math.sqrt(rate * share * (1 - share))
            true = max(1e-12, deviation**2 - 1 + self._share_left)
            scale = variance * per_subject
            rows.append((shift, true * scale, self._share_left * scale))
        shifts, true_variances, seen_variances = np.array(rows).T
        return shifts, true_variances, seen_variances

    def _at_margin(self, effect: float) -> Floats:
        """Each contrast's variance on the margin over its true one (Farrington and Manning)."""
        risks = (self.assumed.risk or 0) + self._arm_steps(effect)
        factors = []
        for weights in self._weights:
            first, second, share = self._two_sides(weights)
            sides = np.array([second @ risks, first @ risks])
            shares = np.array([1 - share, share])
            at_effect = variance_at(sides[1] - sides[0], sides, shares)
            factors.append(variance_at(self.assumed.null, sides, shares) / at_effect)
        return np.array(factors)

    def _two_sides(self, weights: Floats) -> tuple[Floats, Floats, float]:
        """The weights of a contrast's two means, and the first one's share of the precision."""
        first = np.maximum(0, weights) / weights[weights > 0].sum()
        second = np.maximum(0, -weights) / weights[weights > 0].sum()
        first_variance = first**2 @ (1 / self._shares)
        second_variance = second**2 @ (1 / self._shares)
        return first, second, float(second_variance / (first_variance + second_variance))

    # The test that all arms are alike

    def alike_power(self, n: float, effect: float) -> float:
        """A non-central F. With unequal variances, it has the statistic's first two moments."""
        assumed = self.assumed
        analysed = n * (1 - self.lost)
        true = self._arm_variances(analysed, effect)
        (seen,) = self._as_seen(true, np.ones((1, len(true)), bool))
        steps = self._arm_steps(effect)

        # The statistic is xᵀ·form·x, for the arms' estimates x.
        precisions = 1 / seen
        form = np.diag(precisions) - np.outer(precisions, precisions) / precisions.sum()
        noise = form * true
        signal = float(steps @ form @ steps)
        half_variance = np.trace(noise @ noise) + 2 * steps @ noise @ form @ steps
        scale = float(half_variance / (np.trace(noise) + 2 * signal))
        degrees = float(np.trace(noise)) / scale
        if assumed.event_rate and assumed.test != "large-sample":
            per_subject = noncentrality(np.exp(steps), assumed.event_rate, self._shares)
            signal = analysed * per_subject / self._share_left / self._inflation(analysed)
        centre = min(_MOST_NONCENTRALITY, max(0.0, assumed.efficiency * signal / scale))

        rank = len(steps) - 1
        freedom = self._error_freedom(analysed)
        if freedom > maximum.MOST_FREEDOM:
            power = ncx2.sf(chdtri(rank, assumed.alpha) / scale, degrees, centre)
        else:
            critical = rank * fdtri(rank, freedom, 1 - assumed.alpha) / scale / degrees
            power = ncf.sf(critical, degrees, freedom, max(centre, 1e-12))
        return self._with_reference_set(float(power))

    # The arms

    def _arm_variances(self, n: float, effect: float) -> Floats:
        """The variance of each arm's estimate."""
        assumed = self.assumed
        if assumed.event_rate:
            variances = np.full(len(self._shares), 1 / (self._shares @ self._event_rates(effect)))
        else:
            *steps, _ = self._arm_steps(effect).tolist()
            pairs = [assumed.variances(step, assumed.share) for step in steps]
            variances = np.array([*(first for first, _ in pairs), pairs[0][1]])
        per_subject = self._share_left * self._arm_inflations(n) / (n * self._shares)
        return np.asarray(variances * per_subject)

    def _as_seen(self, variances: Floats, involved: NDArray[np.bool_]) -> Floats:
        """What a test takes them to be, in a row for each set of arms that it may pool."""
        if self.assumed.test not in _POOLING_TESTS:
            return np.broadcast_to(variances, involved.shape)
        pooled = involved @ (variances * self._shares**2) / (involved @ self._shares)
        return np.outer(pooled, 1 / self._shares)

    @property
    def _share_left(self) -> float:
        """Of the outcome's variance, after the strata, the adjustment and the balance."""
        assumed = self.assumed
        balanced = assumed.r2_left_to_balance * (1 - self.lost) * (1 - self.imbalance.variance)
        return 1 - assumed.strata_r2 - assumed.r2_removed - balanced

    def _arm_inflations(self, n: float) -> Floats:
        """What fitting slopes multiplies each arm's variance by."""
        if self.assumed.test != "adjusted":
            return np.full(len(self._shares), self._inflation(n))
        return 1 + (1 - self._shares) * self._distance() / (self._arm_freedoms(n) - 1)

    def _arm_freedoms(self, n: float) -> Floats:
        """The degrees of freedom of a variance that is estimated within each arm."""
        return np.maximum(2.0, self._shares * n - self.assumed.slopes - 1)

    def _error_freedom(self, n: float) -> float:
        """The degrees of freedom of a variance that is estimated from all arms."""
        assumed = self.assumed
        if not assumed.is_t_based and assumed.test != "adjusted":
            return math.inf
        left = n - (assumed.arm_count - 1) - assumed.strata - self._spent_on_covariates(n)
        if assumed.test == "adjusted":
            left = float(self._arm_freedoms(n).sum())
        return max(1.0, left)

    def _contrast_freedom(self, n: float, variances: Floats) -> float:
        """A contrast takes its variance from its own arms. These are the fewest that any has."""
        by_arm = self._error_freedom(n) * self._shares
        if self.assumed.event_rate or math.isinf(by_arm[0]):
            return float(by_arm.sum())
        if self.assumed.test in _POOLING_TESTS:
            freedoms = (self._weights != 0) @ by_arm
        else:
            parts = self._weights**2 * variances / variances.max()
            freedoms = parts.sum(axis=1) ** 2 / (parts**2 @ (1 / by_arm))  # Welch
        return max(1.0, float(freedoms.min()))

    def _arm_steps(self, effect: float) -> Floats:
        """Each arm less the control, on the scale where effects add."""
        assumed = self.assumed
        effects = np.array(assumed.arm_effects(effect, assumed.arm_count, assumed.factor_count))
        return np.log(effects) if assumed.event_rate else effects

    def _event_rates(self, effect: float) -> Floats:
        hazards = np.exp(self._arm_steps(effect))
        return np.asarray(-np.expm1(hazards * math.log1p(-(self.assumed.event_rate or 0))))

    def _shifts(self, effect: float) -> Floats:
        """Each contrast less its null. As in an analysis, an interaction has no margin."""
        return self.contrast_effects(effect) - np.where(self._are_interactions, 0, self._null_step)

    def _sides(self, shifts: Floats) -> Floats:
        """The side on which each is found. An interaction is always tested on both."""
        own_sides = np.where(shifts < 0, -1.0, 1.0)
        if self.assumed.alternative == "two-sided":
            return own_sides
        side = 1.0 if self.assumed.alternative == "greater" else -1.0
        return np.where(self._are_interactions, own_sides, side)

    def _with_reference_set(self, power: float) -> float:
        assumed = self.assumed
        if assumed.replicates or assumed.correlation:
            power = reference_power(power, assumed.tail, assumed.replicates, assumed.correlation)
        return min(1.0, float(power))

    @property
    def _null_step(self) -> float:
        null = self.assumed.null
        return math.log(null) if self.assumed.event_rate else null

    @cached_property
    def _chosen(self) -> int | None:
        return self.assumed.chosen_comparison

    @cached_property
    def _are_interactions(self) -> NDArray[np.bool_]:
        return np.array([contrast.kind == "interaction" for contrast in self.contrasts])

    @cached_property
    def _shares(self) -> Floats:
        return np.array(self.assumed.shares)

    @cached_property
    def _weights(self) -> Floats:
        return np.array(self._family.weights)

    @cached_property
    def _family(self) -> maximum.Family:
        assumed = self.assumed
        weights = tuple(contrast.weights for contrast in self.contrasts)
        two_sided = assumed.alternative == "two-sided"
        undirected = frozenset(() if two_sided else compress(weights, self._are_interactions))
        return maximum.Family(weights, assumed.shares, two_sided, assumed.alpha, undirected)
