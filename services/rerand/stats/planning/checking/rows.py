"""Putting a simulation's figures into the rows of a plan's comparison."""

from typing import cast

from rerand.stats.planning.checking.correcting import calibrated
from rerand.stats.planning.forecasting.standings import ComparedDesign, RivalComparison
from rerand.stats.planning.sizing import Assumptions, Sizing
from rerand.stats.planning.sizing.assumptions import ADJUSTING_TESTS, Test
from rerand.stats.planning.sizing.formula import Formula
from rerand.stats.planning.sizing.rivals import COMPLETE, ONE_TIME, PLANNED, Rival
from rerand.stats.planning.sizing.solving import subjects_for

_TELLING_POWERS = (0.1, 0.995)
"""Outside this range, a simulated power says too little to correct a formula by."""


def fill_in(sizing: Sizing, comparison: RivalComparison) -> None:
    """Replace the formula's rows by the simulated ones."""
    by_formula = {rival.name: rival for rival in sizing.rivals}
    sizing.planned = _row(sizing, comparison.named(PLANNED), None)
    if sizing.expected_distance is not None:
        slots_per_contrast = sizing.assumptions.slot_freedom / (sizing.assumptions.arm_count - 1)
        sizing.expected_distance = slots_per_contrast * comparison.named(PLANNED).mahalanobis.value

    rivals = {}
    for design in comparison.rivals:
        assumed = by_formula[design.name].assumed if design.name in by_formula else None
        rivals[design.name] = _row(sizing, design, assumed)
    if ONE_TIME in by_formula:
        rivals[ONE_TIME] = by_formula[ONE_TIME]
    sizing.rivals = list(rivals.values())
    sizing.adjusted_rivals = [
        rivals[COMPLETE] if rival.name == COMPLETE else rival for rival in sizing.adjusted_rivals
    ]
    sizing.remedies = [_row(sizing, design, None) for design in comparison.remedies]


def fill_in_balance(sizing: Sizing, comparison: RivalComparison, *, with_distance: bool) -> None:
    """Add what a simulation of the allocations alone tells. The powers stay the formula's."""
    designs = {design.name: design for design in comparison.designs}
    for row in (sizing.planned, *sizing.adjusted_rivals, *sizing.rivals):
        if row.name not in designs:
            continue
        _set_guessed(row, designs[row.name])
        if with_distance:
            _set_distance(row, designs[row.name])


def _row(sizing: Sizing, design: ComparedDesign, assumed: Assumptions | None) -> Rival:
    """`assumed` describes the design to the formula, if anything does."""
    power = design.powers[0]
    if assumed:
        assumed = _following(assumed, design, sizing)

    subjects = None
    if design.name == PLANNED:
        subjects = sizing.subjects
    elif design.subjects:
        subjects = round(design.subjects.value)
    elif assumed:
        subjects = subjects_for(assumed, sizing.power)

    row = Rival(
        name=design.name,
        analysis="adjusted" if design.statistic in ADJUSTING_TESTS else "unadjusted",
        statistic=design.statistic,
        power=power.value,
        power_error=power.error,
        subjects=subjects,
        subjects_error=design.subjects.error if design.subjects else None,
        saved=None if subjects is None else subjects - sizing.subjects,
        assumed=assumed,
    )
    _set_distance(row, design)
    _set_guessed(row, design)
    return row


def _following(assumed: Assumptions, design: ComparedDesign, sizing: Sizing) -> Assumptions:
    """The formula with the simulated design's test, and as near as can be to its figures."""
    subjects = sizing.subjects
    test = "studentized" if design.statistic == "log-rank" else design.statistic
    with_test = assumed.with_test(cast(Test, test))
    if subjects >= Formula.of(with_test, subjects).fewest:
        assumed = with_test
    if design.subjects and design.subjects.value >= Formula.of(assumed, subjects).fewest:
        return calibrated(assumed, design.subjects.value, sizing.power)
    low, high = _TELLING_POWERS
    power = design.powers[0].value
    return calibrated(assumed, subjects, power) if low < power < high else assumed


def _set_distance(row: Rival, design: ComparedDesign) -> None:
    row.distance = design.mahalanobis.value
    row.distance_error = design.mahalanobis.error


def _set_guessed(row: Rival, design: ComparedDesign) -> None:
    if design.predictability:
        row.guessed = design.predictability.value
        row.guessed_error = design.predictability.error
