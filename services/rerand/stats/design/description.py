"""A design's arms in words, for the console, the report and the command line alike."""

from collections.abc import Mapping, Sequence
from fractions import Fraction

from rerand.stats.design.arms import Contrast
from rerand.stats.design.keys import DesignKeys

_LARGEST_PLAIN_DENOMINATOR = 20


def arm_facts(
    design: DesignKeys, closed_from: Mapping[str, int] | None = None
) -> dict[str, list[str]]:
    """Lines under their headings. There are none for two arms without slots, which need only one.

    `closed_from` has the first cohort without each closed arm, by the arm's name.
    """
    if len(design.slots) == 2:
        return {}
    facts = {
        "Factors": [_factor(factor.name, factor.level_names) for factor in design.factors or ()],
        "Arms": [_arm(design, arm) for arm in range(len(design.arms))],
        "Ratio": [_ratio(design)],
        "Slots": [slots_in_words(design)] if design.merges_slots else [],
        "Closed": _closures(design, closed_from or {}),
        "Comparisons": comparisons_in_words(design) if len(design.arms) > 2 else [],
    }
    return {heading: lines for heading, lines in facts.items() if lines}


def arms_in_brief(design: DesignKeys) -> str:
    """As "low and high against placebo"."""
    if design.factors:
        names = [factor.name for factor in design.factors]
        return f"A {factorial_shape(design)} factorial of {listed(names)}"
    *treatments, control = [f"{arm.name}{' (closed)' if arm.closed else ''}" for arm in design.arms]
    return f"{listed(treatments)} against {control}"


def factorial_shape(design: DesignKeys) -> str:
    return "×".join("2" for _ in design.factors or ())


def ratio_in_words(design: DesignKeys) -> str:
    """The weights as the design gives them, such as "1.5:1"."""
    return ":".join(repr(float(arm.weight)).removesuffix(".0") for arm in design.arms)


def chance_in_words(chance: Fraction) -> str:
    """As "2 in 3", which is how a consent form puts it."""
    if chance.denominator <= _LARGEST_PLAIN_DENOMINATOR:
        return f"{chance.numerator} in {chance.denominator}"
    return f"{float(chance):.1%}"


def chances_in_words(design: DesignKeys, chances: Sequence[Fraction]) -> str:
    """As "2 in 3 for drug and 1 in 3 for placebo". An arm with no chance is left out."""
    by_name = {arm.name: chance for arm, chance in zip(design.arms, chances, strict=True) if chance}
    distinct = set(by_name.values())
    if len(distinct) == 1:
        which = "arm" if len(by_name) == len(design.arms) else "open arm"
        return f"{chance_in_words(distinct.pop())} for each {which}"
    return listed([f"{chance_in_words(chance)} for {name}" for name, chance in by_name.items()])


def slots_in_words(design: DesignKeys) -> str:
    counts = zip(design.ratio, design.arm_names, strict=True)
    merged = listed([f"{count} for {name}" for count, name in counts])
    return (
        f"{_unit(design).capitalize()}s are allocated to {len(design.slots)} equal slots, which "
        f"merge into the arms: {merged}."
    )


def comparisons_in_words(design: DesignKeys) -> list[str]:
    """What an analysis of more than two arms compares, unless it chooses otherwise."""
    if design.analysis.contrasts:
        return [_contrast(design, contrast) for contrast in design.contrasts()]
    if design.factors:
        interactions = "interaction" if len(design.factors) == 2 else "interactions"
        return [f"The main effect of each factor, and their {interactions}"]
    return [f"Each arm against {design.arm_names[-1]}"]


def listed(items: Sequence[str]) -> str:
    """As "a, b and c"."""
    *others, last = items
    if not others:
        return last
    return f"{', '.join(others)} and {last}"


def _unit(design: DesignKeys) -> str:
    return "cluster" if design.clusters else "subject"


def _factor(name: str, levels: Sequence[str]) -> str:
    return f"{name}: {' or '.join(levels)}"


def _arm(design: DesignKeys, arm: int) -> str:
    name = design.arm_name(arm)
    if design.arms[arm].closed:
        return f"{name}: closed"
    is_control = arm == len(design.arms) - 1 and not design.factors
    if is_control:
        name += " (the control)"
    return f"{name}: a chance of {chance_in_words(design.chances[arm])}"


def _ratio(design: DesignKeys) -> str:
    ratio = ratio_in_words(design)
    unit = _unit(design)
    if design.closed_arms:
        ratio += " at the start"
        unit = f"new {unit}"
    if design.has_exact_chances:
        return f"{ratio}. Every {unit} has exactly the chances above, whatever their covariates."
    return f"{ratio}. The chances above hold on average, and one {unit}'s own can differ."


def _closures(design: DesignKeys, closed_from: Mapping[str, int]) -> list[str]:
    lines = []
    for arm in design.arms:
        if not arm.closed:
            continue
        line = arm.name
        if arm.name in closed_from:
            line += f", from cohort {closed_from[arm.name]} on"
        looked = "looked" if arm.closed_on_outcomes else "did not look"
        lines.append(f"{line}. The decision {looked} at this trial's outcomes.")
    return lines


def _contrast(design: DesignKeys, contrast: Contrast) -> str:
    first_side = _side(design, contrast.weights)
    second_side = _side(design, [-weight for weight in contrast.weights])
    sides = f"{first_side} against {second_side}"
    if sides == contrast.name:
        return sides
    return f"{contrast.name}: {sides}"


def _side(design: DesignKeys, weights: Sequence[float]) -> str:
    """The arms whose weights are positive."""
    pairs = zip(design.arm_names, weights, strict=True)
    by_name = {name: weight for name, weight in pairs if weight > 0}
    if len(by_name) == 1:
        return next(iter(by_name))
    if len(set(by_name.values())) == 1:
        return f"the mean of {listed(list(by_name))}"
    return " + ".join(f"{weight:.3g} × {name}" for name, weight in by_name.items())
