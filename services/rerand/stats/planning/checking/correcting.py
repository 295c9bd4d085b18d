"""Making a plan follow its simulation, where the formula is off.

The formula keeps its shape. One factor, the trial's `efficiency`, is set so that it gives the
simulated power, and the question is then solved again.
"""

import math
from dataclasses import dataclass

from scipy.optimize import brentq

from rerand.stats.planning.checking.planned_runs import PlannedRuns
from rerand.stats.planning.checking.simulator import PlanSimulator
from rerand.stats.planning.sizing import Assumptions
from rerand.stats.planning.sizing.answer import Solution, solve
from rerand.stats.planning.sizing.assumptions import LevelBalance
from rerand.stats.planning.sizing.solving import power_at

TOLERANCE = 0.01
"""A formula stands if the simulation is this close, which is about two standard errors."""
_MOST_CORRECTIONS = 3
_LOG_EFFICIENCIES = (math.log(0.01), math.log(100))


@dataclass(frozen=True)
class CheckedSolution:
    solution: Solution
    runs: PlannedRuns
    """At the solution's own size and effect."""
    corrected: bool


def check(simulator: PlanSimulator, solution: Solution) -> CheckedSolution:
    """Simulate the solution, and correct it until the two agree."""
    runs = _simulate(simulator, solution)
    if _gap(solution, runs) <= TOLERANCE:
        return CheckedSolution(solution, runs, corrected=False)

    for _ in range(_MOST_CORRECTIONS):
        previous = solution
        solution = _corrected(previous, runs.power.value)
        if _trial_of(solution) != _trial_of(previous):
            runs = _simulate(simulator, solution)
        if _gap(solution, runs) <= TOLERANCE:
            break
    return CheckedSolution(solution, runs, corrected=True)


def with_measured_balance(solution: Solution, distance: float, subjects: int) -> Assumptions | None:
    """The plan with the balance that a simulated trial of so many subjects had, if that tells.

    `distance` is M between the arms. Small cohorts cannot reach the formula's thresholds. With
    cohorts of one size, M falls about as 1/N, so a smaller trial tells of a larger one.
    """
    assumed = solution.assumed
    tells = subjects == solution.subjects or assumed.cohort_size
    if not assumed.sequential or not tells:
        return None
    final_distance = distance * subjects / solution.subjects
    imbalance_left = min(0.99, final_distance / assumed.arm_dimensions)
    half_size = solution.subjects * imbalance_left / (1 - imbalance_left)
    return assumed.unbalanced().but(level_balance=LevelBalance(floor=0, half_size=half_size))


def following(solution: Solution, measured: Assumptions) -> Solution:
    """The solution, corrected if the measured balance changes its power by over the tolerance."""
    promised = power_at(solution.assumed, solution.subjects)
    if abs(power_at(measured, solution.subjects) - promised) <= TOLERANCE:
        return solution
    for _ in range(_MOST_CORRECTIONS):
        at_effect = measured.but(effect=solution.assumed.effect)
        solution = _corrected(solution, power_at(at_effect, solution.subjects))
    return solution


def calibrated(assumed: Assumptions, subjects: float, power: float) -> Assumptions:
    """With the efficiency that gives so many subjects this power, or comes nearest to it."""

    def excess(log_efficiency: float) -> float:
        return power_at(assumed.but(efficiency=math.exp(log_efficiency)), subjects) - power

    low, high = _LOG_EFFICIENCIES
    if excess(low) * excess(high) < 0:
        log_efficiency = brentq(excess, low, high, xtol=1e-6)
    else:
        log_efficiency = min(low, high, key=lambda end: abs(excess(end)))
    return assumed.but(efficiency=min(100, max(0.01, math.exp(log_efficiency))))


def _simulate(simulator: PlanSimulator, solution: Solution) -> PlannedRuns:
    """A size or an effect that is plainly wrong will be replaced, so it gets no further time."""
    runs = simulator.run(solution.assumed, solution.subjects)
    is_plainly_wrong = _gap(solution, runs) > TOLERANCE + 2 * runs.power.error
    if solution.solved == "power" or not is_plainly_wrong:
        runs.refine()
    return runs


def _trial_of(solution: Solution) -> tuple[int, float | None]:
    return solution.subjects, solution.assumed.effect


def _gap(solution: Solution, runs: PlannedRuns) -> float:
    """Rounding up to whole arms adds power, so the formula is taken at the rounded size too."""
    promised = power_at(solution.assumed, solution.subjects)
    return abs(promised - runs.power.value)


def _corrected(solution: Solution, simulated_power: float) -> Solution:
    assumed = calibrated(solution.assumed, solution.subjects, simulated_power)
    if solution.solved == "n":
        return solve(assumed, power=solution.power)
    if solution.solved == "effect":
        return solve(assumed.but(effect=None), solution.n, solution.power)
    return Solution("power", solution.n, solution.arms, simulated_power, assumed)
