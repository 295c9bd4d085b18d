"""Any one of size, power and effect, from the other two."""

import math
from bisect import bisect_left
from collections.abc import Callable

from scipy.optimize import brentq
from scipy.special import ndtri

from rerand.faults import InputError
from rerand.stats.planning.sizing.assumptions import MOST_SUBJECTS, Assumptions
from rerand.stats.planning.sizing.effects import by_arm
from rerand.stats.planning.sizing.expectation import refusal
from rerand.stats.planning.sizing.formula import Formula
from rerand.stats.planning.sizing.many_arms import ManyArmFormula

_LARGEST_LOG_HAZARD_RATIO = 13.0
_MOST_SECANTS = 10
_SETTLED_SCORE = 1e-3
"""One more step from here leaves less error than the integrals have."""


def formula_for(assumed: Assumptions, n: float) -> Formula:
    """The formula that suits the number of arms, for a trial of n."""
    if assumed.has_many_arms:
        return ManyArmFormula.of(assumed, n)
    return Formula.of(assumed, n)


def power_at(assumed: Assumptions, n: float) -> float:
    """The power of n subjects."""
    formula = _checked_formula(assumed, n)
    return formula.power(n, _required_effect(assumed))


def size_for(assumed: Assumptions, power: float) -> float:
    """The subjects that give this power, not rounded."""
    effect = _required_effect(assumed)
    formula_for(assumed.unbalanced(), 1).require_findable(effect)
    tests = assumed.default_tests
    if tests is None:
        return _size_with_one_test(assumed, effect, power)

    # The size decides the test, so the small trial's test counts only if the trial stays small.
    small = _size_with_one_test(assumed.with_test(tests.small), effect, power)
    if sum(arms_rounded_up(assumed, small)) < tests.fewest_for_large:
        return small
    large = _size_with_one_test(assumed.with_test(tests.large), effect, power)
    return max(large, min(small, tests.fewest_for_large))


def arms_rounded_up(assumed: Assumptions, n: float) -> tuple[int, ...]:
    """The smallest arms that each hold their share of n, and at least 2."""
    return tuple(max(2, math.ceil(n * share - 1e-9)) for share in assumed.shares)


def subjects_for(assumed: Assumptions, power: float) -> int | None:
    """The size for this power, with each arm rounded up. None if no size has it, or all do."""
    if not assumed.alpha * (1 + 1e-6) < power < 1 - 1e-9:
        return None
    try:
        return sum(arms_rounded_up(assumed, size_for(assumed, power)))
    except InputError:
        return None


def _size_with_one_test(assumed: Assumptions, effect: float, power: float) -> float:
    def size_with_balance_of(subjects: int) -> float:
        formula = formula_for(assumed, subjects)

        def excess(n: float) -> float:
            return formula.power(n, effect) - power

        size = None
        if assumed.has_many_arms:
            size = _size_by_secants(formula, effect, power, max(subjects, 64))
        if size is None:
            size = _root(excess, formula.fewest, 64, MOST_SUBJECTS, formula.precision)
        if size is None:
            raise refusal("effect", f"Too small: it needs over {MOST_SUBJECTS:,} subjects")
        return size

    def is_enough(subjects: int) -> bool:
        formula = formula_for(assumed, subjects)
        return subjects >= formula.fewest and formula.power(subjects, effect) >= power

    if not assumed.sequential and not assumed.level_balance:
        return size_with_balance_of(1)

    # The balance changes with the size, so first find the least integer that is enough.
    guess = 1
    for _ in range(3):
        guess = math.ceil(size_with_balance_of(guess))
    least = _least_integer(is_enough, guess)

    # The answer must round up to that integer.
    unrounded = size_with_balance_of(least)
    return min(least, max(unrounded, least - 1 + 1e-6))


def _size_by_secants(formula: Formula, effect: float, power: float, guess: float) -> float | None:
    """For a formula that is slow. A power's normal score is nearly a line in √n.

    It answers None if a few steps do not settle it.
    """

    def excess(root_n: float) -> float:
        found = formula.power(root_n**2, effect)
        return float(ndtri(min(max(found, 1e-15), 1 - 1e-15)) - ndtri(power))

    lowest = math.sqrt(max(formula.fewest, 2 * formula.assumed.arm_count))
    previous = max(math.sqrt(guess), lowest)
    previous_excess = excess(previous)
    current = 1.05 * previous
    for _ in range(_MOST_SECANTS):
        current_excess = excess(current)
        slope = (current_excess - previous_excess) / (current - previous)
        if not slope > 0:
            return None
        previous = current
        previous_excess = current_excess
        current -= current_excess / slope
        if not lowest < current < math.sqrt(MOST_SUBJECTS):
            return None
        if abs(current_excess) < _SETTLED_SCORE:
            return current**2
    return None


def effect_for(assumed: Assumptions, n: float, power: float) -> float:
    """The effect that n subjects find with this power.

    It is on the alternative's side. For a two-sided test it is a rise, or a hazard ratio below 1.
    """
    formula = _checked_formula(assumed, n)
    null = assumed.null
    if assumed.alternative == "two-sided":
        falls = bool(assumed.event_rate)
    else:
        falls = assumed.alternative == "less"
    sign = -1 if falls else 1

    typical_step = math.sqrt(sum(assumed.variances(null, assumed.share)) / n)
    largest_step = _largest_step(assumed, sign) or 1e9 * typical_step

    def effect_at(step: float) -> float:
        if assumed.event_rate:
            return null * math.exp(sign * step)
        return null + sign * step

    def excess(step: float) -> float:
        return formula.power(n, effect_at(step)) - power

    if assumed.has_many_arms:
        formula.require_findable(effect_at(min(typical_step, largest_step)))
    step = _root(excess, 0, typical_step, largest_step, formula.precision)
    if step is None:
        raise refusal("n", "Too few subjects for any effect to have this power")
    return effect_at(step)


def _largest_step(assumed: Assumptions, sign: int) -> float | None:
    """How far the effect may go from the null before some arm's risk or hazard is impossible."""
    multiples = by_arm(assumed.proportions, assumed.arm_count, assumed.factor_count)
    moving = [multiple for multiple in multiples if multiple] or [1.0]
    if assumed.event_rate:
        return _LARGEST_LOG_HAZARD_RATIO / max(1, *map(abs, moving))
    if not assumed.risk:
        return None
    steps = []
    for multiple in moving:
        null = assumed.null * multiple
        room = assumed.risk + null if sign * multiple < 0 else 1 - assumed.risk - null
        steps.append(room / abs(multiple))
    return min(steps) * (1 - 1e-9)


def _checked_formula(assumed: Assumptions, n: float) -> Formula:
    formula = formula_for(assumed, n)
    if n < formula.fewest * (1 - 1e-9):
        raise refusal("n", f"The test needs at least {math.ceil(formula.fewest)} subjects")
    return formula


def _required_effect(assumed: Assumptions) -> float:
    if assumed.effect is None:
        raise refusal("effect", "Must be given")
    return assumed.effect


def _least_integer(is_enough: Callable[[int], bool], guess: int) -> int:
    """Step away from the guess until the answer is bracketed, and then bisect."""
    low = guess - 1
    high = guess
    step = 1
    while high < MOST_SUBJECTS and not is_enough(high):
        low = high
        high += step
        step *= 4
    while low > 0 and is_enough(low):
        high = low
        low = max(0, low - step)
        step *= 4
    return low + 1 + bisect_left(range(low + 1, high), True, key=is_enough)


def _root(
    excess: Callable[[float], float], low: float, guess: float, most: float, precision: float
) -> float | None:
    """Where a rising function reaches 0, from `low` on. None if it has not by `most`."""
    if excess(low) >= 0:
        return low
    high = min(most, max(guess, 2 * low))
    while excess(high) < 0:
        if high >= most:
            return None
        low = high
        high = min(most, 4 * high)
    return float(brentq(excess, low, high, xtol=precision * high, rtol=precision))
