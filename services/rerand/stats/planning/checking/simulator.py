"""Comparisons of one plan at the sizes that are tried, each within a few seconds.

The work is chosen from estimated costs and never from a clock, so an answer repeats exactly.
"""

from dataclasses import dataclass
from typing import Any

from rerand.stats.design import Design
from rerand.stats.planning.checking.planned_runs import PlannedRuns
from rerand.stats.planning.checking.trials import design_for, scenario_for
from rerand.stats.planning.forecasting import cost
from rerand.stats.planning.forecasting.comparison import contest_of
from rerand.stats.planning.forecasting.contest import Contest, run_contest
from rerand.stats.planning.forecasting.population import Population
from rerand.stats.planning.forecasting.standings import RivalComparison, standings
from rerand.stats.planning.sizing import Assumptions
from rerand.stats.planning.sizing.pilot import Pilot

SECONDS = 5.0
"""The most that one comparison may be estimated to cost."""
_TRIALS = 7200
"""These give a power a standard error of about half a point."""
_EFFORTS: tuple[dict[str, Any], ...] = (
    {"batches": 10},
    {"batches": 6},
    {"batches": 3},
    {"batches": 3, "remedies": False},
    {"batches": 2, "remedies": False},
)
"""The first that is affordable is taken. Fewer sets of subjects need fewer runs of the design."""
_FURTHER_EFFORTS: tuple[dict[str, Any], ...] = (
    {"batches": 3, "remedies": False, "trials": _TRIALS // 2},
    {"batches": 2, "remedies": False, "trials": _TRIALS // 5},
)
"""For more than two arms, whose trials have several tests each. The plan's own are refined."""
_MANY_ARM_TIME = 2
"""They may also take this many times as long."""
_MOST_SUBJECTS = 2000
"""Nothing larger is affordable, and even setting it up would take time."""
_BATCHES_FOR_BALANCE = 3
_FEWEST_FOR_BALANCE = 20


class TooCostly(Exception):
    """No comparison of this trial fits in the time."""


@dataclass(frozen=True)
class PlanSimulator:
    design: Design | None
    pilot: Pilot | None

    def run(self, assumed: Assumptions, subjects: int) -> PlannedRuns:
        """Simulate the planned design. A ValueError says that it cannot be."""
        contest = self._affordable_contest(assumed, subjects)
        Population(contest.study, 0).check()
        return PlannedRuns(contest)

    def balance(self, assumed: Assumptions, subjects: int) -> RivalComparison:
        """Compare the allocations alone, in a smaller trial if this one would take too long."""
        size = min(subjects, _MOST_SUBJECTS)
        while size >= _FEWEST_FOR_BALANCE:
            design = design_for(self.design, assumed, size)
            contest = contest_of(
                design, self.pilot, remedies=False, batches=_BATCHES_FOR_BALANCE, as_given=False
            )
            if _cost(contest) <= SECONDS / 2:
                tallies = [run_contest(contest, batch) for batch in _batches(contest)]
                return standings(contest, tallies)
            size //= 2
        raise TooCostly

    def _affordable_contest(self, assumed: Assumptions, subjects: int) -> Contest:
        if subjects > _MOST_SUBJECTS:
            raise TooCostly
        design = design_for(self.design, assumed, subjects)
        scenario = scenario_for(design, assumed)
        efforts = _EFFORTS
        seconds = SECONDS
        if assumed.has_many_arms:
            efforts += _FURTHER_EFFORTS
            seconds *= _MANY_ARM_TIME
        for effort in efforts:
            arguments: dict[str, Any] = {"trials": _TRIALS, "levels": False} | effort
            contest = contest_of(design, self.pilot, **arguments, **scenario)
            if _cost(contest) <= seconds:
                return contest
        raise TooCostly


def _batches(contest: Contest) -> range:
    return range(contest.study.scenario.batches)


def _cost(contest: Contest) -> float:
    return len(_batches(contest)) * cost.of_contest(contest)
