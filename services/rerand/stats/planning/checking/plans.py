"""The planner's whole answer: the formula's, checked by simulation wherever that is quick."""

from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, nullcontext, suppress
from typing import Any

from pydantic import Field

from rerand.faults import InputError
from rerand.stats.design import Design
from rerand.stats.planning.checking import rows
from rerand.stats.planning.checking.correcting import (
    TOLERANCE,
    CheckedSolution,
    calibrated,
    check,
    following,
    with_measured_balance,
)
from rerand.stats.planning.checking.simulator import PlanSimulator, TooCostly
from rerand.stats.planning.checking.trials import keeps_covariates, obstacle
from rerand.stats.planning.forecasting.standings import RivalComparison
from rerand.stats.planning.sizing import Assumptions, Sizing, assume, assume_for_planner
from rerand.stats.planning.sizing.answer import (
    FormulaValues,
    SimulationCheck,
    Solution,
    describe,
    solve,
)
from rerand.stats.planning.sizing.gains import about_adjusting
from rerand.stats.planning.sizing.pilot import Pilot, with_pilot
from rerand.stats.planning.sizing.rivals import PLANNED, distance_between_arms, expected_distance
from rerand.stats.planning.sizing.solving import power_at

_FEWEST_SIMULATED = 8


class CheckedSizing(Sizing):
    simulated: RivalComparison | None = Field(
        None, description="The simulation's own results, as `rerand simulate` gives them"
    )

    def comparison_in_parts(self) -> list[str]:
        if self.simulated is None:
            return super().comparison_in_parts()
        return [*about_adjusting(self.rows(), self.assumptions), *self.simulated.verdict]


def plan_trial(
    design: Design | None,
    pilot: Pilot | None,
    given: dict[str, Any],
    turn: Callable[[], AbstractContextManager[None]] = nullcontext,
) -> CheckedSizing:
    """Find the size, the power or the effect, and set the plan beside its rivals.

    `given` holds the other two of `n`, `power` and `effect`, any further assumptions, and perhaps
    `simulate`. None of its values is None. Any simulation is done inside `turn()`.
    """
    given = dict(given)
    n = given.pop("n", None)
    power = given.pop("power", None)
    simulate = given.pop("simulate", True)
    solution = solve(assume_for_planner(design, pilot, **given), n, power)

    if design is None and not solution.assumed.covariates:
        sizing = _by_formula(solution, None)
    elif not simulate:
        sizing = _by_formula(solution, "as was asked")
    elif cause := obstacle(design, solution.assumed, given):
        sizing = _by_formula(solution, cause)
    else:
        simulated_pilot = pilot if keeps_covariates(design, solution.assumed) else None
        with turn():
            sizing = _by_simulation(PlanSimulator(design, simulated_pilot), solution)

    with suppress(InputError):  # The plain functions may have no answer where the planner has.
        plain = solve(assume(design, **with_pilot(given, pilot)), n, power)
        sizing.formula = _formula_values(plain)
    return sizing


def _by_formula(solution: Solution, cause: str | None) -> CheckedSizing:
    sizing = CheckedSizing(**vars(describe(solution)))
    if cause:
        sizing.basis = f"These figures are by formula. Nothing is simulated, {cause}."
    return sizing


def _by_simulation(simulator: PlanSimulator, solution: Solution) -> CheckedSizing:
    if solution.subjects < _FEWEST_SIMULATED:
        return _by_formula(solution, "since the trial is too small")
    try:
        checked = check(simulator, solution)
        comparison = checked.runs.with_rivals()
    except TooCostly:
        return _with_balance_alone(simulator, solution)
    except ValueError as error:
        return _by_formula(solution, _refusal_in_words(error))

    sizing = CheckedSizing(**vars(describe(checked.solution, simulated=True)))
    sizing.simulated = comparison
    sizing.simulation = _simulation_check(simulator, checked)
    rows.fill_in(sizing, comparison)
    sizing.planned.assumed = _for_other_sizes(checked.solution, comparison)
    sizing.comparison = " ".join(sizing.comparison_in_parts())
    sizing.basis = _basis(sizing.simulation, solution)
    sizing.warnings += _doubts(checked)
    return sizing


def _for_other_sizes(solution: Solution, comparison: RivalComparison) -> Assumptions:
    """What draws the plan's curve. In cohorts of one size, the simulated balance tells more."""
    distance = comparison.named(PLANNED).mahalanobis.value
    measured = with_measured_balance(solution, distance, solution.subjects)
    if measured is None or not solution.assumed.cohort_size:
        return solution.assumed
    return calibrated(measured, solution.subjects, power_at(solution.assumed, solution.subjects))


def _with_balance_alone(simulator: PlanSimulator, solution: Solution) -> CheckedSizing:
    """For a trial whose power would take too long to simulate."""
    try:
        comparison = simulator.balance(solution.assumed, solution.subjects)
    except (TooCostly, ValueError):
        return _by_formula(solution, "since that would take too long. rerand simulate does it")

    distance = comparison.named(PLANNED).mahalanobis.value
    measured = with_measured_balance(solution, distance, comparison.subjects)
    final = following(solution, measured) if measured else solution

    sizing = _by_formula(final, None)
    if measured:
        sizing.expected_distance = expected_distance(measured, final.subjects)
        sizing.planned.distance = distance_between_arms(measured, final.subjects)
    is_whole_trial = comparison.subjects == final.subjects
    rows.fill_in_balance(sizing, comparison, with_distance=is_whole_trial)

    sizing.basis = (
        "Power and sizes are by formula, since a trial like this takes too long to simulate here. "
        f"Only the allocation is simulated, for {comparison.subjects:,} subjects and "
        f"{_covariates_in_words(simulator.pilot is not None)}. rerand simulate checks the power."
    )
    if final is not solution:
        sizing.basis += f" {_correction(solution)} for the balance in that simulation."
    return sizing


def _refusal_in_words(error: ValueError) -> str:
    if isinstance(error, InputError) and error.faults:
        return f"since a simulation refuses it: {error.faults[0].message.rstrip('.')}"
    return "since the service would refuse such a design"


def _simulation_check(simulator: PlanSimulator, checked: CheckedSolution) -> SimulationCheck:
    solution = checked.solution
    simulated = checked.runs.power
    return SimulationCheck(
        trials=checked.runs.trials,
        on_pilot=simulator.pilot is not None,
        power=simulated.value,
        error=simulated.error,
        uncorrected_power=power_at(solution.assumed.but(efficiency=1), solution.subjects),
        corrected=checked.corrected,
    )


def _basis(simulation: SimulationCheck, first: Solution) -> str:
    found = (
        f"In {simulation.trials:,} simulated trials {_covariates_in_words(simulation.on_pilot)}, "
        f"the plan has {simulation.power:.1%} power, with a standard error of "
        f"{100 * simulation.error:.1f} points."
    )
    if not simulation.corrected:
        return f"{found} That is within a point of the formula, which stands."
    return f"{_correction(first)} by simulation. {found}"


def _correction(first: Solution) -> str:
    by_formula = {
        "n": f"a size of {first.subjects:,}",
        "power": f"{first.power:.1%}",
        "effect": f"an effect of {first.assumed.effect:.3g}",
    }
    return f"The formula gave {by_formula[first.solved]}, and the plan is corrected"


def _doubts(checked: CheckedSolution) -> Iterator[str]:
    simulated = checked.runs.power
    shortfall = checked.solution.power - simulated.value
    if shortfall > TOLERANCE:
        yield (
            f"The simulated power is still {100 * shortfall:.1f} points below the plan's. Enroll "
            "more, and confirm that size by simulation."
        )
    if simulated.error > TOLERANCE:
        yield (
            "The power depends much on which subjects come, so a quick simulation leaves it "
            "uncertain. Confirm this plan with rerand simulate and many batches."
        )


def _covariates_in_words(on_pilot: bool) -> str:
    return "on the pilot's subjects" if on_pilot else "on synthetic covariates"


def _formula_values(solution: Solution) -> FormulaValues:
    return FormulaValues(
        test=solution.assumed.test,
        n=solution.n,
        subjects=solution.subjects,
        power=solution.power,
        effect=solution.assumed.effect or 0,
    )
