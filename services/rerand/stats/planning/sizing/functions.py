"""The formulas as plain functions of numbers."""

import warnings
from typing import Any

from rerand.stats.design import Design
from rerand.stats.planning.sizing.assumptions import Assumptions, checked_n, checked_power
from rerand.stats.planning.sizing.cautions import power_loss
from rerand.stats.planning.sizing.from_design import assume
from rerand.stats.planning.sizing.solving import effect_for, power_at, size_for


class PowerLossWarning(UserWarning):
    """Rerandomization would lose power: Theorem 4 of Branson, Li and Ding."""


def power(*, n: float | None = None, design: Design | None = None, **assumptions: Any) -> float:
    """Compute the chance that a trial of n subjects finds the effect.

    Parameters
    ----------
    n : float, optional
        The subjects enrolled in all arms, or the clusters. By default, the sum of the cohorts.
    design : Design, optional
        It gives the ratio, covariates, cohorts, budget, test and B, unless they are named.
    **assumptions
        docs/planning.md lists them all. The usual ones are:

        effect : float or sequence of float
            The first arm against the second: a difference, or else a hazard ratio. With more
            arms, it is each one's against the last: one value for all, or one for each. A
            factorial lists its main effects, and then any interactions.
        sd, risk or event_rate : float
            Give one: the standard deviation of a continuous outcome, or the second arm's risk of
            a binary one, or the share of the second arm that has an event.
        r2 : float, default 0
            The share of the outcome's variance that the covariates explain.
        covariates : int
            How many are balanced, once coded.
        acceptance : float
            For one-time rerandomization, the share of draws that are acceptable.
        budget, cohorts : int
            For sequential rerandomization, the draws in all and the number of cohorts.
        alpha : float, default 0.05
            The level of the test.
        alternative : {'two-sided', 'greater', 'less'}, default 'two-sided'
            The side on which the test rejects.
        test : str, default 'large-sample'
            Or the randomization test with a statistic, such as 'ancova'.
        t_based : bool, default False
            Whether 'studentized' and 'difference' pay for estimating their variance.
        arms, factors : int or sequence of str
            With no design: how many arms, or a factorial's factors, or their names.
        ratio : sequence of float
            A weight for each arm. By default the design's, or else equal.
        aim : {'each', 'any', 'all', 'alike'}, default 'each'
            With more than two arms, the power that is meant: the least of those to find each
            effect, that to find at least one or all of them, or that of the test that all arms
            are alike.
        comparison : str
            In place of `aim`, the name of one comparison, arm or factor.
        adjustment : {'step-down', 'single-step', 'none'}, default 'step-down'
            For the number of comparisons. 'single-step' is Dunnett's test.

    Returns
    -------
    float
        The power, from 0 to 1.

    Raises
    ------
    ValueError
        Naming each parameter that is impossible.

    Warns
    -----
    PowerLossWarning
        If the trial would have more power without rerandomization.

    See Also
    --------
    sample_size, detectable_effect : Solve the same formula for n and for the effect.
    forecast : Finds the power by simulation, for small trials and for any design.

    Notes
    -----
    By default this is Theorem 1 of [1]_, with Neyman's variance. For the effect τ, the one-sided
    power is::

        P(√(1 − R²)·ε + R·L > (ν·√Ṽ − τ·√n) / √V)

    ε is standard normal, and L is the imbalance along the direction that predicts the outcome.
    V/n is the estimate's variance with no balancing, Ṽ is the limit of the estimator of V, and ν
    is the test's critical value. With a budget, L follows from the distribution of the final
    distance, by Lemma 1 of [2]_.

    With more than two arms, the comparisons have a multivariate normal or t distribution, and the
    test that all arms are alike has a non-central χ² or F.

    Every integral is over fixed points, so an answer repeats exactly. docs/planning-formulas.md
    derives the other tests and outcomes, and says how far to trust them.

    References
    ----------
    .. [1] Branson, Li and Ding (2024). Power and sample size calculations for rerandomization.
    .. [2] Zhou, Ernst, Morgan, Rubin and Zhang (2018). Sequential rerandomization. Biometrika.

    Examples
    --------
    Under complete randomization:

    >>> from rerand.stats import power
    >>> round(power(n=100, effect=2, sd=4, alternative="greater"), 4)
    0.8038

    With 1,000 draws over four cohorts, to balance covariates that explain 30% of the variance:

    >>> balancing = {"covariates": 5, "r2": 0.3, "budget": 1000, "cohorts": 4}
    >>> round(power(n=100, effect=2, sd=4, alternative="greater", **balancing), 2)
    0.91

    For the weaker of two doses against a control, after adjusting for the two comparisons:

    >>> round(power(n=240, arms=3, effect=(2, 3), sd=4), 2)
    0.88
    """
    assumed = assume(design, **assumptions)
    n = checked_n(assumed, n)
    _warn_of_power_loss(assumed, n)
    return power_at(assumed, n)


def sample_size(*, power: float = 0.8, design: Design | None = None, **assumptions: Any) -> float:
    """Compute the number of subjects that gives a trial this power.

    Parameters
    ----------
    power : float, default 0.8
        The chance of finding the effect. It must be above alpha.
    design : Design, optional
        It gives the ratio, covariates, cohorts, budget, test and B, unless they are named. Its
        cohorts stretch to fit the size.
    **assumptions
        The same as for the function `power`.

    Returns
    -------
    float
        The subjects to enroll in all arms, or the clusters. It is not rounded.

    Raises
    ------
    ValueError
        Naming each parameter that is impossible, or if no size has this power.

    Warns
    -----
    PowerLossWarning
        If the trial would have more power without rerandomization.

    Notes
    -----
    This solves the formula of `power` for n. For a one-sided test that gives Theorem 2 of [1]_::

        n = ((ν·√Ṽ + q·√V) / τ)²

    where q is the quantile of √(1 − R²)·ε + R·L at the power. With no balancing, ν and q are
    normal quantiles, and this is the textbook formula.

    References
    ----------
    .. [1] Branson, Li and Ding (2024). Power and sample size calculations for rerandomization.

    Examples
    --------
    >>> from rerand.stats import sample_size
    >>> trial = {"effect": 2, "sd": 4, "sd_effect": 4, "alternative": "greater"}
    >>> round(sample_size(**trial), 1)
    90.2

    One-time rerandomization that accepts 1% of draws needs fewer, if neither analysis adjusts.

    >>> round(sample_size(**trial, covariates=10, r2=0.3, acceptance=0.01), 1)
    72.4
    """
    assumed = assume(design, **assumptions)
    n = size_for(assumed, checked_power(assumed, power))
    _warn_of_power_loss(assumed, n)
    return n


def detectable_effect(
    *, n: float | None = None, power: float = 0.8, design: Design | None = None, **assumptions: Any
) -> float:
    """Compute the smallest effect that n subjects find with this power.

    Parameters
    ----------
    n : float, optional
        The subjects enrolled in all arms, or the clusters. By default, the sum of the cohorts.
    power : float, default 0.8
        The chance of finding the effect. It must be above alpha.
    design : Design, optional
        It gives the ratio, covariates, cohorts, budget, test and B, unless they are named.
    **assumptions
        The same as for the function `power`. An `effect` is ignored. With more than two arms,
        every arm or factor has the same effect, unless `proportions` gives each one's multiple.

    Returns
    -------
    float
        A difference or a hazard ratio, on the alternative's side. For a two-sided test it is a
        positive difference, or a hazard ratio below 1.

    Raises
    ------
    ValueError
        Naming each parameter that is impossible, or if no effect has this power.

    Warns
    -----
    PowerLossWarning
        If the trial would have more power without rerandomization.

    Notes
    -----
    This solves the formula of `power`, from [1]_, for the effect. For a continuous outcome and a
    one-sided test that gives::

        τ = (ν·√Ṽ + q·√V) / √n

    where q is the quantile of √(1 − R²)·ε + R·L at the power.

    References
    ----------
    .. [1] Branson, Li and Ding (2024). Power and sample size calculations for rerandomization.

    Examples
    --------
    >>> from rerand.stats import detectable_effect
    >>> round(detectable_effect(n=100, sd=4), 2)
    2.24

    For a time to event, where 60% of the second arm have an event, it is a hazard ratio.

    >>> round(detectable_effect(n=300, event_rate=0.6), 2)
    0.64
    """
    assumed = assume(design, **assumptions | {"effect": None})
    n = checked_n(assumed, n)
    effect = effect_for(assumed, n, checked_power(assumed, power))
    _warn_of_power_loss(assumed.but(effect=effect), n)
    return effect


def _warn_of_power_loss(assumed: Assumptions, n: float) -> None:
    message = power_loss(assumed, n)
    if message:
        warnings.warn(message, PowerLossWarning, stacklevel=3)
