"""Shows the answers of `rerand power` and `sample-size`."""

import textwrap
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from rerand.cli import output
from rerand.features.simulations.schemas import Answer
from rerand.stats.planning.sizing import Sizing
from rerand.stats.planning.sizing.arm_powers import ArmPowers
from rerand.stats.planning.sizing.pilot import PilotEstimate
from rerand.stats.planning.sizing.rivals import Rival

_LISTED = 8


def save_power_curve(sizing: Answer, path: Path) -> None:
    from rerand.plots import figures, power

    figure = power.plan_figure(sizing)
    is_png = path.suffix.lower() == ".png"
    path.write_bytes(figures.render(figure, "png" if is_png else "svg"))
    output.note(f"The power curve is in {path}")


def show_answer(answer: Answer) -> None:
    show_pilot(answer.pilot)
    show_sizing(answer)
    output.warn(answer.warnings)


def show_pilot(pilot: PilotEstimate | None) -> None:
    if pilot is None:
        return
    facts: list[tuple[str, Any]] = [("Pilot", f"{pilot.subjects:,} with {pilot.outcome}")]
    spreads = {"SD": pilot.sd, "Risk": pilot.risk, "Event rate": pilot.event_rate}
    facts += [(name, value) for name, value in spreads.items() if value]
    other_estimates = (
        f"plain fit {pilot.r2_apparent:.3f}, cross-validated {pilot.r2_cross_validated:.3f}, "
        f"lower 80% bound {pilot.r2_cautious:.3f}"
    )
    facts.append(("R²", f"{pilot.r2:.3f} ({other_estimates})"))
    if pilot.strata_r2:
        facts.append(("R² of the strata", pilot.strata_r2))
    output.facts(facts)
    output.say()


def show_sizing(sizing: Sizing) -> None:
    units = "Clusters" if sizing.patients else "Subjects"
    output.facts([(units, _describe_size(sizing)), *_sizing_facts(sizing)])
    if sizing.many_arms:
        output.say()
        _show_powers(sizing.many_arms)
    if sizing.basis:
        output.say()
        output.say(wrapped(sizing.basis))
    if sizing.rivals:
        output.say()
        _show_rivals(sizing.rows(), units)
    if sizing.comparison:
        output.say()
        output.say(wrapped(sizing.comparison))


def _show_powers(powers: ArmPowers) -> None:
    rows: list[list[Any]] = []
    for comparison in powers.comparisons:
        power = None if comparison.power is None else f"{100 * comparison.power:.1f}"
        rows.append([powers.label(comparison), comparison.effect, power])
    rows += [[name, "", f"{100 * power:.1f}"] for name, power in powers.joint_powers().items()]
    output.table(["Comparison", "Effect", "Power, %"], rows)


def _show_rivals(rivals: Sequence[Rival], units: str) -> None:
    columns: dict[str, list[str | None]] = {
        "Design": [rival.name for rival in rivals],
        "Test": [rival.statistic for rival in rivals],
        "Power, %": [rival.power_in_words for rival in rivals],
        units: [rival.subjects_in_words for rival in rivals],
        "Final M": [rival.distance_in_words for rival in rivals],
        "Guessed, %": [rival.guessed_in_words for rival in rivals],
    }
    filled = {heading: cells for heading, cells in columns.items() if any(cells)}
    output.table(list(filled), list(zip(*filled.values(), strict=True)))

    note = f"{units}: how many that design needs for the same power."
    if any(rival.guessed is not None for rival in rivals):
        note += " Standard errors are in brackets."
    output.say(f"\n{note}")


def _describe_size(sizing: Sizing) -> str:
    details = " and ".join(f"{size:,}" for size in sizing.arms)
    if sizing.many_arms and len(set(sizing.arms)) == 1:
        details = f"{sizing.arms[0]:,} in each of {len(sizing.arms)} arms"
    elif sizing.many_arms:
        details = ", ".join(f"{arm.name}: {arm.subjects:,}" for arm in sizing.many_arms.arms)
    if sizing.solved == "n":
        details += f"; {sizing.n:,.2f} before rounding"
    return f"{sizing.subjects:,} ({details})"


def _sizing_facts(sizing: Sizing) -> list[tuple[str, Any]]:
    assumed = sizing.assumptions
    effect_name = "Smallest effect" if sizing.solved == "effect" else "Effect"
    power = _percent(sizing.power)
    effect: float | None = sizing.effect
    adjustment = None
    if powers := sizing.many_arms:
        power += f" to find {powers.aim_in_words}"
        effect = effect if sizing.solved == "effect" else None
        adjustment = f"{powers.adjustment}, with the critical value {powers.critical_value:.3f}"
    facts: list[tuple[str, Any]] = [
        ("Patients", sizing.patients),
        ("Power", power),
        (effect_name, effect),
        ("Margin", assumed.margin or None),
        ("Test", f"{assumed.statistic}, {assumed.alternative}, alpha {assumed.alpha:g}"),
        ("Adjustment", adjustment),
        ("Cohorts", listed(sizing.cohorts) or None),
        ("Budgets", listed(sizing.budgets) or None),
    ]
    if assumed.balanced:
        imbalance = f"{sizing.expected_distance:.3g}, from {assumed.dimensions}"
        if assumed.dimensions > assumed.arm_dimensions:
            imbalance += f", between {assumed.slots} slots"
        facts.append(("Imbalance M", imbalance))
    facts.append(("Replicates", _describe_replicates(sizing)))
    return [(name, value) for name, value in facts if value is not None]


def _describe_replicates(sizing: Sizing) -> str:
    recommended = sizing.reference.recommended_replicates
    used = sizing.assumptions.replicates or recommended
    points_lost = 100 * sizing.reference.lost_to_size
    return f"{recommended:,} or more; {used:,} cost {points_lost:.2f} points of power"


def wrapped(text: str) -> str:
    return textwrap.fill(text, 96, break_on_hyphens=False, break_long_words=False)


def listed(values: Sequence[int]) -> str:
    if len(values) > 1 and len(set(values)) == 1:
        return f"{len(values):,} × {values[0]}"
    if len(values) > _LISTED:
        return f"{len(values):,} of {min(values)} to {max(values)}"
    return ", ".join(map(str, values))


def _percent(share: float) -> str:
    return f"{share:.1%}"
