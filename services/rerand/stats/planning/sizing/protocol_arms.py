"""What the protocol's paragraph says of more than two arms, and of unequal ones."""

from collections.abc import Iterator

from rerand.stats.design import AnalysisSpec, Design
from rerand.stats.design.arms import Contrast, against_control
from rerand.stats.planning.sizing.arm_powers import ArmPowers
from rerand.stats.planning.sizing.assumptions import Assumptions
from rerand.stats.planning.sizing.phrases import joined, numbers, units


def ratio_in_words(design: Design) -> str:
    """In lowest terms if those are small, and else as the design gives it."""
    if max(design.ratio) <= 100:
        return ":".join(map(str, design.ratio))
    return ":".join(f"{arm.weight:g}" for arm in design.arms)


def treated(design: Design) -> str:
    """What a one-sided alternative is about."""
    if len(design.arms) == 2:
        return design.arm_name(0)
    if design.analysis.contrasts:
        return "a comparison's first arm, or its arms of positive weight"
    return "a treatment"


def about_arms(design: Design) -> Iterator[str]:
    if design.factors:
        crossed = [" or ".join(factor.level_names) for factor in design.factors]
        shape = "×".join("2" * len(design.factors))
        yield f"It is a {shape} factorial, which crosses {joined([f'({x})' for x in crossed])}."
    elif len(design.arms) > 2:
        yield f"The control is {design.arm_names[-1]}."
    closed = [arm.name for arm in design.arms if arm.closed]
    if closed:
        yield f"An amendment has closed {joined(closed)}."


def about_chances(design: Design) -> Iterator[str]:
    if design.merges_slots:
        yield (
            f"The rule will be applied to {len(design.slots)} equal slots that merge into the "
            "arms, so that everyone has exactly the stated chance of each arm."
        )
    elif len(design.arms) > 2 and design.has_exact_chances:
        yield "Everyone has exactly the stated chance of each arm, whatever their covariates."


def about_comparisons(design: Design, spec: AnalysisSpec) -> Iterator[str]:
    """It follows the sentence on the test that all arms are alike."""
    contrasts = design.contrasts()
    sides = "two-sided" if spec.alternative == "two-sided" else "one-sided"
    yield (
        f"The same replays will give {sides} tests, with estimates and confidence intervals, of "
        f"{_family_in_words(design, contrasts)}."
    )
    if sides == "one-sided" and any(contrast.kind == "interaction" for contrast in contrasts):
        yield "An interaction will be tested against zero, on both sides."
    if spec.margin and design.outcome(spec.outcome).type != "continuous":
        yield "Non-inferiority will be judged by large-sample intervals that hold simultaneously."
    if len(contrasts) > 1:
        level = round(100 * (1 - design.analysis.level), 10)
        yield (
            f"The {len(contrasts)} p-values will be adjusted by the step-down maximum over the "
            f"replays (Westfall and Young, 1993), to hold the family-wise error at {level:g}%."
        )
    yield (
        "The test that all arms are alike is exact. A comparison is replayed with the other "
        "effects taken at their estimates, so it holds its level in large samples."
    )


def _family_in_words(design: Design, contrasts: list[Contrast]) -> str:
    if contrasts == against_control(design.arm_names):
        return f"each other arm against {design.arm_names[-1]}"
    if not design.analysis.contrasts:
        interactions = "interaction" if len(design.arms) == 4 else "interactions"
        return f"each factor's main effect and their {interactions}"
    return "; ".join(_contrast_in_words(design, contrast) for contrast in contrasts)


def _contrast_in_words(design: Design, contrast: Contrast) -> str:
    pair = " against ".join(design.arm_name(arm) for arm in contrast.arms)
    if contrast.kind == "pair":
        return pair
    weights = [f"{contrast.weights[arm]:.3g} for {design.arm_name(arm)}" for arm in contrast.arms]
    return f"{contrast.name} (with the weights {joined(weights)})"


def about_power(design: Design, assumed: Assumptions, powers: ArmPowers) -> Iterator[str]:
    sizes = [arm.subjects for arm in powers.arms]
    in_arms = f"{numbers(sizes)} in {'each arm' if len(set(sizes)) == 1 else 'the arms'}"
    named = f" in {assumed.outcome}" if assumed.outcome else ""
    yield f"The expected effects{named} are {_effects_in_words(assumed, powers)}."

    level = f"{100 * assumed.alpha:g}% level"
    if powers.aim != "alike":
        sides = "two-sided" if assumed.alternative == "two-sided" else "one-sided"
        level = f"{sides} {level}, {powers.adjustment_in_words}"
    if assumed.margin and powers.aim != "alike":
        level += f", with a margin of {assumed.margin:g}"
    yield (
        f"With {sum(sizes):,} {units(design)} ({in_arms}), the power to find "
        f"{powers.aim_in_words} is {_percent(getattr(powers, powers.aim))} at the {level}."
    )

    others = []
    shown = [comparison for comparison in powers.comparisons if comparison.power is not None]
    if powers.aim != "each" or len({round(each.power or 0, 2) for each in shown}) > 1:
        others += [f"{_percent(each.power or 0)} for {each.name}" for each in shown]
    if len(powers.sought) > 1 and powers.aim != "any":
        others.append(f"{_percent(powers.any)} for at least one")
    if len(powers.sought) > 1 and powers.aim != "all":
        others.append(f"{_percent(powers.all)} for all")
    arms_differ = len({arm.effect for arm in powers.arms}) > 1
    if arms_differ and powers.aim != "alike":
        others.append(f"{_percent(powers.alike)} for the test that all arms are alike")
    if others:
        yield f"It is {joined(others)}."


def _effects_in_words(assumed: Assumptions, powers: ArmPowers) -> str:
    *treated, control = powers.arms
    scale = "hazard ratios" if assumed.event_rate else "differences in means"
    if assumed.risk:
        risks = [f"{assumed.risk + arm.effect:.1%} with {arm.name}" for arm in powers.arms]
        return f"risks of {joined(risks)}"
    if assumed.factors and not assumed.contrasts:
        effects = [f"{each.effect:.3g} for {each.name}" for each in powers.comparisons]
        return f"{scale} of {joined(effects)}"
    effects = [f"{arm.effect:.3g} for {arm.name}" for arm in treated]
    return f"{scale} of {joined(effects)}, against {control.name}"


def _percent(power: float) -> str:
    return f"{min(power, 0.999):.1%}"
