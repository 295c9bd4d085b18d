"""What `rerand power`, `sample-size` and `advise` read and show."""

import textwrap
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from rerand.cli import output
from rerand.cli.client import read_upload
from rerand.features.simulations.pilots import read_pilot
from rerand.features.simulations.schemas import Advice, Answer
from rerand.intake.designs import read_design
from rerand.intake.options import ReadOptions
from rerand.stats.design import Design
from rerand.stats.planning.sizing import Sizing
from rerand.stats.planning.sizing.pilot import Pilot, PilotEstimate

_LISTED = 8


def load(
    design_path: Path | None,
    pilot: Path | None,
    reading: ReadOptions,
    outcome: str | None,
    *,
    with_outcome: bool = True,
) -> tuple[Design | None, Pilot | None]:
    design = read_design(design_path) if design_path else None
    upload = reading.upload(read_upload(pilot)) if pilot else None
    found = read_pilot(design, upload, outcome, with_outcome=with_outcome)
    output.warn(found.remarks if found else ())
    return design, found


def draw(sizing: Sizing, path: Path) -> None:
    from rerand.plots import figures, power

    figure = power.power_curve(sizing)
    path.write_bytes(figures.render(figure, "png" if path.suffix.lower() == ".png" else "svg"))
    output.note(f"The power curve is in {path}")


def show_answer(answer: Answer) -> None:
    _pilot(answer.pilot)
    _sizing(answer)
    output.warn(answer.warnings)


def show_advice(advice: Advice) -> None:
    _pilot(advice.pilot)
    if advice.sizing:
        _sizing(advice.sizing)
        output.say()
    if advice.options:
        headers = ["Option", "Cohorts", "Draws", "Imbalance M", "Power", "Subjects for same power"]
        rows = [
            [o.change, _listed(o.cohorts), sum(o.budgets), o.expected_distance]
            + ([_percent(o.power or 0), o.subjects] if advice.sizing else [])
            for o in advice.options
        ]
        output.table(headers[: len(rows[0])], rows)
        output.say()
    if times := advice.times:
        how = "measured on this machine" if times.measured else "estimated from the sizes"
        output.say(f"Computing time on one core, {how}:")
        jobs = {"All allocations": times.allocation, "Reference set": times.reference}
        jobs |= {"Primary analysis": times.analysis} if times.analysis else {}
        output.facts((f"  {job}", _duration(seconds)) for job, seconds in jobs.items())
        output.say()
    output.say("For the protocol:\n")
    output.say(_wrapped(advice.protocol))
    output.warn(advice.warnings)


def _pilot(pilot: PilotEstimate | None) -> None:
    if pilot is None:
        return
    spreads = {"SD": pilot.sd, "Risk": pilot.risk, "Event rate": pilot.event_rate}
    facts: list[tuple[str, Any]] = [("Pilot", f"{pilot.subjects:,} with {pilot.outcome}")]
    facts += [(name, value) for name, value in spreads.items() if value]
    others = (
        f"plain fit {pilot.r2_apparent:.3f}, cross-validated {pilot.r2_cross_validated:.3f}, "
        f"lower 80% bound {pilot.r2_cautious:.3f}"
    )
    facts.append(("R²", f"{pilot.r2:.3f} ({others})"))
    output.facts(facts + [("R² of the strata", pilot.strata_r2)] * bool(pilot.strata_r2))
    output.say()


def _sizing(sizing: Sizing) -> None:
    assumed, reference = sizing.assumptions, sizing.reference
    units = "Clusters" if sizing.patients else "Subjects"
    exact = f"; {sizing.n:,.2f} before rounding" if sizing.solved == "n" else ""
    test = "log-rank" if assumed.event_rate and assumed.test == "studentized" else assumed.test
    facts: list[tuple[str, Any]] = [
        (units, f"{sizing.subjects:,} ({sizing.arms[0]:,} and {sizing.arms[1]:,}{exact})"),
        ("Patients", sizing.patients),
        ("Power", _percent(sizing.power)),
        ("Smallest effect" if sizing.solved == "effect" else "Effect", sizing.effect),
        ("Margin", assumed.margin or None),
        ("Test", f"{test}, {assumed.alternative}, alpha {assumed.alpha:g}"),
        ("Cohorts", _listed(sizing.cohorts) or None),
        ("Budgets", _listed(sizing.budgets) or None),
    ]
    if assumed.balanced:
        facts.append(("Imbalance M", f"{sizing.expected_distance:.3g}, from {assumed.covariates}"))
    at = assumed.replicates or reference.recommended_replicates
    cost = f"{at:,} cost {100 * reference.lost_to_size:.2f} points of power"
    facts.append(("Replicates", f"{reference.recommended_replicates:,} or more; {cost}"))
    output.facts(fact for fact in facts if fact[1] is not None)
    if sizing.rivals:
        output.say()
        rivals = [*sizing.adjusted_rivals, *sizing.rivals]
        output.table(
            ["Design", "Analysis", "Power", f"{units} for same power"],
            [[r.name, r.analysis, _percent(r.power), r.subjects] for r in rivals],
        )
    if sizing.comparison:
        output.say()
        output.say(_wrapped(sizing.comparison))


def _wrapped(text: str) -> str:
    return textwrap.fill(text, 96, break_on_hyphens=False, break_long_words=False)


def _listed(values: Sequence[int]) -> str:
    if len(values) > 1 and len(set(values)) == 1:
        return f"{len(values):,} × {values[0]}"
    if len(values) > _LISTED:
        return f"{len(values):,} of {min(values)} to {max(values)}"
    return ", ".join(map(str, values))


def _percent(share: float) -> str:
    return f"{share:.1%}"


def _duration(seconds: float) -> str:
    for unit, size in (("hours", 3600), ("minutes", 60)):
        if seconds >= 2 * size:
            return f"{seconds / size:,.0f} {unit}"
    return f"{seconds:.0f} s" if seconds >= 10 else f"{seconds:.2g} s"
