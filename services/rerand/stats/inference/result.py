"""The result of a randomization test, with its estimates and intervals."""

from dataclasses import dataclass, field
from functools import cached_property
from typing import TypeVar, cast, get_args

import numpy as np

from rerand.stats.arrays import Floats
from rerand.stats.design import Alternative
from rerand.stats.inference import adjusted_effects
from rerand.stats.inference.adjusted_effects import AdjustsHazards, AdjustsMeans
from rerand.stats.inference.effects import EffectEstimate
from rerand.stats.inference.inversion import Interval, invert
from rerand.stats.inference.large_sample import Imbalance, SamplingError, Variance
from rerand.stats.inference.measure import AdjustedMeans, Measure, pvalue_error
from rerand.stats.inference.outcomes import effects_of
from rerand.stats.inference.sample import Sample
from rerand.stats.inference.scores import ExactTest, ScoredEffect

Effect = TypeVar("Effect")


@dataclass(frozen=True)
class RandomizationResult:
    """The result of `randomization_test`.

    Attributes
    ----------
    statistic : float
        The statistic in the real trial.
    pvalue : float
        The p-value for `alternative`.
    null_distribution : ndarray of shape (B,)
        The statistic in each run of the reference set.
    alternative : {'two-sided', 'greater', 'less'}
        The alternative that was tested.
    null : float
        The effect that was tested.
    estimate : float
        The effect of the first arm against the second, as the statistic estimates it.
    weighted_estimate : float
        The difference in means, weighting each subject by 1 over their chance of their arm.
    missing : int
        The number of subjects left out because their outcome is missing.
    monte_carlo_error : float
        The standard error of the p-value, from the finite number of runs.

    Methods
    -------
    confidence_interval
        The additive effects that the test does not reject.
    large_sample_interval
        An interval for the average effect, which allows for the balance.

    Notes
    -----
    The Monte Carlo error of a one-sided p-value is √(p·(1 − p)/B).

    The large-sample interval is (5) of [1]_::

        estimate ± ν·√V

    V is the estimate's variance under no balancing, and ν is a quantile of √(1 − R²)·ε + R·L.
    Here ε is standard normal, R² is the share of V that the covariates explain, and L is the
    imbalance that the runs have along the direction that predicts the outcome.

    References
    ----------
    .. [1] Branson, Li and Ding (2024). Power and sample size calculations for rerandomization.

    Examples
    --------
    >>> from itertools import combinations
    >>> import numpy as np
    >>> from rerand.stats import randomization_test
    >>> runs = [np.isin(range(8), first) for first in combinations(range(8), 4)]
    >>> result = randomization_test([14, 11, 15, 12, 9, 10, 7, None], runs[0], runs[1:])
    >>> round(result.estimate, 2), result.missing, result.null_distribution.shape
    (4.33, 1, (69,))
    >>> [round(end, 2) for end in result.large_sample_interval(0.95)]
    [1.85, 6.82]
    """

    statistic: float
    pvalue: float
    null_distribution: Floats
    alternative: Alternative
    null: float
    sample: Sample = field(repr=False)
    measure: Measure = field(repr=False)
    adjusts_intervals: bool = field(default=False, repr=False)

    @cached_property
    def estimate(self) -> float:
        """The effect of the first arm against the second.

        It is the difference in means that the statistic uses, the Hodges–Lehmann shift for `rank`,
        or the hazard ratio for a time to event.
        """
        return self.measure.estimate

    @property
    def missing(self) -> int:
        """The number of subjects with no outcome. They are left out of every run."""
        return int((~self.sample.has_outcome).sum())

    @property
    def monte_carlo_error(self) -> float:
        """The standard error of the p-value, from the finite number of runs."""
        return pvalue_error(self.pvalue, self.alternative, len(self.null_distribution))

    @cached_property
    def weighted_estimate(self) -> float:
        """The difference in means, weighting each subject by 1 over their chance of their arm."""
        sample = self.sample
        runs = len(self.null_distribution)

        # The real trial counts as a run, so nobody's chance of their own arm is 0.
        runs_in_first = sample.reference.chances()[sample.has_outcome] * runs + sample.assignment
        chance_of_first = runs_in_first / (runs + 1)
        weights = 1 / np.where(sample.assignment, chance_of_first, 1 - chance_of_first)
        if sample.weights is not None:
            weights = weights * sample.weights

        first_mean = np.average(sample.y, weights=weights * (sample.assignment == 1))
        second_mean = np.average(sample.y, weights=weights * (sample.assignment == 0))
        return float(first_mean - second_mean)

    def confidence_interval(self, confidence_level: float = 0.95) -> Interval:
        """Find the additive effects that this test does not reject.

        Parameters
        ----------
        confidence_level : float, default 0.95
            A number between 0 and 1.

        Returns
        -------
        Interval
            It is one-sided if the test is. For a time to event, and for 'logistic', no effect can
            be taken off the outcomes, so it is the same as `large_sample_interval`.
        """
        if self.sample.events is not None or self.measure.effect == "risk-difference":
            return self.large_sample_interval(confidence_level)
        return invert(self.measure, self.null, self.sample.unit, confidence_level, self.alternative)

    def large_sample_interval(
        self,
        confidence_level: float = 0.95,
        *,
        variance: Variance = "neyman",
        effect: str | None = None,
    ) -> Interval:
        """Compute an interval for the average effect, which allows for the runs' balance.

        It is Branson's, around the unadjusted estimate. But for 'ancova', 'shrunk-ancova',
        'logistic', 'adjusted-log-rank' and 'cox' it is of the adjusted effect. For a 0/1 outcome or
        a time to event, it then holds no effect just if the test accepts that.

        Parameters
        ----------
        confidence_level : float, default 0.95
            A number between 0 and 1.
        variance : {'neyman', 'ding-feller-miratrix'}, default 'neyman'
            For Branson's interval. The second takes credit for differences in effect that the
            covariates explain.
        effect : str, optional
            For a 0/1 outcome, 'risk-ratio' or 'odds-ratio' in place of 'risk-difference'.

        Returns
        -------
        Interval
            It is one-sided if the test is.
        """
        check_choice("variance", variance, get_args(Variance))
        if not self.adjusts_intervals:
            effects = self.effects(Imbalance(self.sample, spherical=False))
        elif self.sample.events is None and not self.sample.is_binary:
            effects = {"difference": self._adjusted_difference()}
        else:
            scored = _chosen_effect(self.scored_effects, effect)
            return scored.interval(confidence_level, self.alternative, self.exact_test)
        estimated = _chosen_effect(effects, effect)
        return estimated.interval(confidence_level, self.alternative, variance)

    @cached_property
    def scored_effects(self) -> dict[str, ScoredEffect]:
        """The adjusted effects on a 0/1 outcome or a time to event, by their codes."""
        if self.sample.events is not None:
            hazard_ratio = cast(AdjustsHazards, self.measure).hazard_ratio
            return adjusted_effects.hazard_effects(hazard_ratio, self.exact_test)
        return adjusted_effects.risk_effects(self.sample, self._adjusted_means, self.exact_test)

    @cached_property
    def exact_test(self) -> ExactTest:
        """The test of no effect, for an adjusting statistic's intervals."""
        values = np.append(self.statistic, self.null_distribution)
        if self.null:
            values = self.measure.values(np.zeros(1))[:, 0]
        expected_spread = 1.0
        if self.sample.events is None:
            expected_spread = self._adjusted_means.expected_spread
        return ExactTest.of(values, self.measure.unit, expected_spread)

    @cached_property
    def _adjusted_means(self) -> AdjustedMeans:
        return cast(AdjustsMeans, self.measure).adjusted_means

    def _adjusted_difference(self) -> EffectEstimate:
        variance = self._adjusted_means.variance * self.exact_test.spread**2
        return EffectEstimate(self.estimate, SamplingError.normal(variance))

    def effects(
        self, imbalance: Imbalance, *, binary: bool | None = None
    ) -> dict[str, EffectEstimate]:
        # A caller with no design leaves it to the values to say whether the outcome is binary.
        if binary is None:
            binary = self.sample.is_binary
        return effects_of(imbalance, is_binary=binary)


def _chosen_effect(effects: dict[str, Effect], name: str | None) -> Effect:
    """The effect of this name, or with no name the first."""
    names = tuple(effects)
    chosen = name or names[0]
    check_choice("effect", chosen, names)
    return effects[chosen]


def check_choice(name: str, value: str, choices: tuple[str, ...]) -> None:
    if value not in choices:
        raise ValueError(f"{name} {value!r} is not supported. Choose from: {', '.join(choices)}")
