"""Shows what a simulation tells of each arm and each test, with a column for each design."""

from collections.abc import Mapping, Sequence

from rerand.cli import output
from rerand.stats.planning.forecasting import Estimate
from rerand.stats.planning.forecasting.arm_figures import SimulatedArm, SimulatedTests


def show_tests(tests_by_design: Mapping[str, SimulatedTests]) -> None:
    """The power of every test, and then its level."""
    names = list(tests_by_design)
    by_design = list(tests_by_design.values())
    comparisons = by_design[0].comparisons

    powers = [("All arms alike", [tests.alike for tests in by_design])]
    levels = [("All arms alike", [tests.alike_level for tests in by_design])]
    for index, comparison in enumerate(comparisons):
        own = [tests.comparisons[index] for tests in by_design]
        powers.append((f"{comparison.name} ({comparison.effect:.3g})", [c.power for c in own]))
        levels.append((comparison.name, [each.level for each in own]))
    false_findings = [tests.false_findings for tests in by_design]
    if len(comparisons) > 1:
        powers.append(("Any that is sought", [tests.any for tests in by_design]))
        powers.append(("All that are sought", [tests.all for tests in by_design]))
        levels.append(("Any comparison", [tests.level for tests in by_design]))
        levels.append(("Any with no effect, beside the others", false_findings))

    _show_rates("Power, % (at this effect)", names, powers)
    _show_rates("Level, %", names, levels)


def show_arms(arms_by_design: Mapping[str, Sequence[SimulatedArm]]) -> None:
    """Each arm's size, and its subjects' chances."""
    by_arm = list(zip(*arms_by_design.values(), strict=True))
    sizes = [[arms[0].name, *map(_size, arms)] for arms in by_arm]
    output.table(["Subjects, mean ± SD", *arms_by_design], sizes)
    output.say()
    if all(_has_stated_chance(arm) for arms in by_arm for arm in arms):
        output.say("Every subject has exactly the stated chance of each arm.")
        return
    chances = [[arms[0].name, f"{arms[0].share:.0%}", *map(_chances, arms)] for arms in by_arm]
    output.table(["A subject's chance", "Stated", *arms_by_design], chances)


def percent(estimate: Estimate | None) -> str | None:
    if not estimate:
        return None
    return f"{100 * estimate.value:.1f} ({100 * estimate.error:.1f})"


def _show_rates(
    heading: str, names: Sequence[str], rows: Sequence[tuple[str, Sequence[Estimate | None]]]
) -> None:
    """Rows that were not simulated are left out."""
    shown = [[label, *map(percent, rates)] for label, rates in rows if any(rates)]
    if shown:
        output.table([heading, *names], shown)
        output.say()


def _size(arm: SimulatedArm) -> str:
    return f"{arm.size.value:,.1f} ± {arm.size_sd.value:.1f}"


def _has_stated_chance(arm: SimulatedArm) -> bool:
    ends = (arm.lowest_chance.value, arm.highest_chance.value)
    return all(abs(chance - arm.share) < 1e-9 for chance in ends)


def _chances(arm: SimulatedArm) -> str:
    """Noise may turn round a range that is nearly a point."""
    ends = sorted(round(100 * end.value) for end in (arm.lowest_chance, arm.highest_chance))
    return " to ".join(f"{end}%" for end in dict.fromkeys(ends))
