"""The formulas as plain functions of numbers."""

import warnings
from typing import Any

from rerand.stats.design import Design
from rerand.stats.planning.sizing.assumptions import Assumptions, assume, checked_n, checked_power
from rerand.stats.planning.sizing.cautions import power_loss
from rerand.stats.planning.sizing.solving import effect_for, power_at, size_for


class PowerLossWarning(UserWarning):
    """Rerandomization would lose power: Theorem 4 of Branson, Li and Ding."""


def power(*, n: float | None = None, design: Design | None = None, **assumptions: Any) -> float:
    """The chance that a trial of n subjects finds the effect.

    By default this is Theorem 1 of Branson, Li and Ding, with Neyman's variance: the chance that
    √(1 − R²)·ε + R·L exceeds (ν(R̃²)·√Ṽ − τ·√n) / √V. With a budget, L follows the law of M_K that
    the cohorts give. All is by quadrature, so that the answer is the same each time.

    Args:
        n: Subjects enrolled in both arms, or clusters. By default, the sum of the cohorts.
        design: Gives the ratio, covariates, cohorts, budget, test and B, unless they are named.
        **assumptions: `effect`; one of `sd`, `risk` and `event_rate`; `r2`; and any other field
            of `Assumptions`. Balancing takes `covariates` with `acceptance` (one-time), or with
            `budget` and `cohorts` (sequential). docs/planning.md lists them all.

    Raises:
        ValueError: Naming each parameter that is impossible.

    Warns:
        PowerLossWarning: If the trial would have more power without rerandomization.

    Examples:
        >>> round(power(n=100, effect=2, sd=4, alternative="greater"), 4)
        0.8038

    References:
        Branson, Li and Ding (2024). Power and sample size calculations for rerandomization.
    """
    assumed = assume(design, **assumptions)
    n = checked_n(assumed, n)
    _warn(assumed, n)
    return power_at(assumed, n)


def sample_size(*, power: float = 0.8, design: Design | None = None, **assumptions: Any) -> float:
    """The subjects to enroll in both arms for this power, not rounded. See `power`."""
    assumed = assume(design, **assumptions)
    n = size_for(assumed, checked_power(assumed, power))
    _warn(assumed, n)
    return n


def detectable_effect(
    *, n: float | None = None, power: float = 0.8, design: Design | None = None, **assumptions: Any
) -> float:
    """The smallest effect that n subjects find with this power. See `power`."""
    assumed = assume(design, **assumptions | {"effect": None})
    n = checked_n(assumed, n)
    effect = effect_for(assumed, n, checked_power(assumed, power))
    _warn(assumed.but(effect=effect), n)
    return effect


def _warn(assumed: Assumptions, n: float) -> None:
    if message := power_loss(assumed, n):
        warnings.warn(message, PowerLossWarning, stacklevel=3)
