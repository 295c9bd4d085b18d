"""What to beware of in a plan with more than two arms, and a ratio that may need fewer subjects."""

import math
from collections.abc import Iterator

from rerand import limits
from rerand.stats.design.arms import against_control
from rerand.stats.planning.sizing.arm_powers import ArmPowers
from rerand.stats.planning.sizing.assumptions import Assumptions
from rerand.stats.planning.sizing.solving import subjects_for

CHECKED_ARM = 30
"""The formulas have been compared with simulations for arms of this size and more."""
_FEW_EXTREME_RUNS = 10
"""For each comparison, among the runs that would reject."""
_NOTABLE_POWER = 0.01
_NOTABLE_SAVING = 0.01


def arm_cautions(
    assumed: Assumptions, powers: ArmPowers, *, simulated: bool = False
) -> Iterator[str]:
    yield from _about_sides(assumed, powers)
    yield from _about_aim(powers)
    yield from _about_adjustment(powers)
    if not simulated:
        yield from _about_replicates(assumed, powers)
    yield from _about_interactions(assumed, powers)
    yield from _about_ratio(assumed, powers)
    smallest = min(arm.subjects for arm in powers.arms) * (1 - assumed.dropout)
    if smallest < CHECKED_ARM and not simulated:
        yield (
            "Both the formula and the test of a comparison are for large samples. The formula is "
            f"checked for {CHECKED_ARM} or more outcomes in each arm. Confirm this plan by "
            "simulation."
        )


def _about_sides(assumed: Assumptions, powers: ArmPowers) -> Iterator[str]:
    if assumed.alternative == "two-sided":
        return
    sign = 1 if assumed.alternative == "greater" else -1
    directed = [each for each in powers.comparisons if each.kind != "interaction"]
    wrong = [each.name for each in directed if sign * each.effect < sign * assumed.null]
    if wrong:
        yield (
            f"For the alternative {assumed.alternative}, these lie on the wrong side of "
            f"{assumed.null:g}, and cannot be found: {'; '.join(wrong)}."
        )


def _about_aim(powers: ArmPowers) -> Iterator[str]:
    weakest = min(powers.sought, key=lambda comparison: comparison.power or 0)
    if powers.aim == "alike":
        yield (
            "The test that all arms are alike does not say which differ. At this size, "
            f"{weakest.name} has {powers.each:.0%} power."
        )
    elif powers.aim == "any" and len(powers.sought) > 1:
        yield (
            "Finding at least one effect is the easiest aim. At this size, "
            f"{weakest.name} has {powers.each:.0%} power."
        )


def _about_adjustment(powers: ArmPowers) -> Iterator[str]:
    if powers.adjustment == "none" and len(powers.comparisons) > 1:
        yield (
            f"With no adjustment, the chance of a false finding among {len(powers.comparisons)} "
            "comparisons is above alpha. These powers are those of the unadjusted p-values."
        )
    weakest = min(powers.sought, key=lambda comparison: comparison.power or 0)
    alone = weakest.single_step_power or 0
    if powers.aim == "each" and powers.each - alone > _NOTABLE_POWER:
        yield (
            "Stepping down lets one finding help the next, so this power counts on the other "
            f"effects. If they are absent, {weakest.name} has about {alone:.0%}. For a plan that "
            "holds either way, set adjustment to single-step."
        )


def _about_replicates(assumed: Assumptions, powers: ArmPowers) -> Iterator[str]:
    """The formula charges for a finite reference set as if one comparison had it all."""
    count = len(powers.comparisons)
    if not assumed.replicates or count == 1 or powers.adjustment == "none" or powers.aim == "alike":
        return
    if (assumed.replicates + 1) * assumed.alpha <= _FEW_EXTREME_RUNS * count:
        yield (
            f"{count} comparisons share the tail of only {assumed.replicates:,} replicates, "
            "so their power may be a point or two below the formula's. Use more replicates."
        )


def _about_interactions(assumed: Assumptions, powers: ArmPowers) -> Iterator[str]:
    if not assumed.factors:
        return
    sizes = "An interaction needs about 4 times the subjects of a main effect of the same size"
    if assumed.factor_count == 3:
        sizes += ", or 16 times if it is of all three factors"
    if any(comparison.kind == "interaction" for comparison in powers.sought):
        yield f"{sizes}. Most are smaller than the main effects, and so need more still."
        return
    yield (
        f"{sizes}, so this trial may well miss one. A main effect is averaged over the other "
        "factors' levels, and shrinks if the treatments together do less than their sum."
    )


def _about_ratio(assumed: Assumptions, powers: ArmPowers) -> Iterator[str]:
    """Dunnett's rule: a control that every comparison uses is worth √(J − 1) of another arm."""
    usual = {contrast.weights for contrast in against_control(assumed.arm_names)}
    if {contrast.weights for contrast in assumed.compared} != usual or powers.aim == "alike":
        return
    power = getattr(powers, powers.aim)
    planned = sum(arm.subjects for arm in powers.arms)
    treatments = assumed.arm_count - 1
    ratio = _nearest_simple_ratio(treatments)
    needed = subjects_for(assumed.with_ratio(ratio), power)
    if not needed or needed > (1 - _NOTABLE_SAVING) * planned:
        return
    sentence = (
        f"Every comparison uses the control, so it is worth about √{treatments} = "
        f"{math.sqrt(treatments):.2g} times the subjects of another arm. With the same test, the "
        f"ratio {':'.join(map(str, ratio))} needs {needed:,} for this power, against {planned:,}. "
        "Fewer subjects then get a treatment"
    )
    if sum(ratio) > limits.SLOTS:
        yield f"{sentence}, and that ratio has too many slots for their chances to be exact."
    else:
        yield f"{sentence}."


def _nearest_simple_ratio(treatments: int) -> tuple[int, ...]:
    """Whole weights near 1 : … : 1 : √treatments. Up to seven arms, they fit in the slots."""
    if treatments == 2:
        return 2, 2, 3
    return (*(1,) * treatments, round(math.sqrt(treatments)))
