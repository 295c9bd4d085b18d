"""Any one of size, power and effect, from the other two."""

import math
from bisect import bisect_left
from collections.abc import Callable

from scipy.optimize import brentq

from rerand.stats.planning.sizing.assumptions import MOST_SUBJECTS, Assumptions
from rerand.stats.planning.sizing.expectation import refusal
from rerand.stats.planning.sizing.formula import Formula
from rerand.stats.planning.sizing.sequential import balancing


def power_at(assumed: Assumptions, n: float) -> float:
    return _formula(assumed, n).power(n, _effect(assumed))


def size_for(assumed: Assumptions, power: float) -> float:
    effect = _effect(assumed)
    gain = effect - assumed.null
    if gain == 0 or assumed.alternative == ("less" if gain > 0 else "greater"):
        side = {"greater": "be above", "less": "be below"}.get(assumed.alternative, "differ from")
        raise refusal("effect", f"Must {side} {assumed.null:g} for any size to find it")

    def size_with(formula: Formula) -> float:
        found = _root(lambda n: formula.power(n, effect) - power, formula.fewest, 64, MOST_SUBJECTS)
        if found is None:
            raise refusal("effect", f"Too small: it needs over {MOST_SUBJECTS:,} subjects")
        return found

    if not assumed.sequential:
        return size_with(Formula(assumed, balancing(assumed, 1).law))

    # Cohorts and budgets change with the size, so first find the whole number.
    def enough(n: int) -> bool:
        formula = Formula(assumed, balancing(assumed, n).law)
        return n >= formula.fewest and formula.power(n, effect) >= power

    guess = 1
    for _ in range(3):
        guess = math.ceil(size_with(Formula(assumed, balancing(assumed, guess).law)))
    low, high, step = guess - 1, guess, 1
    while high < MOST_SUBJECTS and not enough(high):
        low, high, step = high, high + step, 4 * step
    while low > 0 and enough(low):
        low, high, step = max(0, low - step), low, 4 * step
    whole = low + 1 + bisect_left(range(low + 1, high), True, key=enough)
    found = size_with(Formula(assumed, balancing(assumed, whole).law))
    return min(whole, max(found, whole - 1 + 1e-6))


def effect_for(assumed: Assumptions, n: float, power: float) -> float:
    """On the alternative's side. Two-sided, it is a rise, or a hazard ratio below 1."""
    formula, null = _formula(assumed, n), assumed.null
    falls = assumed.alternative == "less" or (
        assumed.alternative == "two-sided" and assumed.event_rate
    )
    sign = -1 if falls else 1
    unit = math.sqrt(sum(assumed.variances(null, assumed.share)) / n)
    most = 13.0 if assumed.event_rate else 1e9 * unit
    if assumed.risk:
        most = (assumed.risk + null if falls else 1 - assumed.risk - null) * (1 - 1e-9)

    def moved(step: float) -> float:
        return null * math.exp(sign * step) if assumed.event_rate else null + sign * step

    found = _root(lambda step: formula.power(n, moved(step)) - power, 0, unit, most)
    if found is None:
        raise refusal("n", "Too few subjects for any effect to have this power")
    return moved(found)


def _formula(assumed: Assumptions, n: float) -> Formula:
    formula = Formula(assumed, balancing(assumed, n).law)
    if n < formula.fewest * (1 - 1e-9):
        raise refusal("n", f"The test needs at least {math.ceil(formula.fewest)} subjects")
    return formula


def _effect(assumed: Assumptions) -> float:
    if assumed.effect is None:
        raise refusal("effect", "Must be given")
    return assumed.effect


def _root(excess: Callable[[float], float], low: float, guess: float, most: float) -> float | None:
    """Where a rising function reaches 0, from `low` on. None if it has not by `most`."""
    if excess(low) >= 0:
        return low
    high = min(most, max(guess, 2 * low))
    while excess(high) < 0:
        if high >= most:
            return None
        low, high = high, min(most, 4 * high)
    return float(brentq(excess, low, high, xtol=1e-12 * high, rtol=1e-12))
