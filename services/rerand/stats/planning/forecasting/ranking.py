"""A design's options in order of simulated power, each under the test that it would use.

Less imbalance is not always more power. In a small trial a large budget leaves so few allocations
that many runs of the reference set repeat the real one, which no formula sees.
"""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

from rerand.stats.allocation.budgets import planned_allowances
from rerand.stats.design import AnalysisSpec, Design
from rerand.stats.planning.forecasting import cost
from rerand.stats.planning.forecasting.comparison import contest_of
from rerand.stats.planning.forecasting.contest import Contest, ContestTally, run_contest
from rerand.stats.planning.forecasting.estimates import in_points, is_clear
from rerand.stats.planning.forecasting.population import Population
from rerand.stats.planning.forecasting.remedies import larger_cohorts, with_adjusted_test
from rerand.stats.planning.forecasting.scenario import PLANNED
from rerand.stats.planning.forecasting.standings import ComparedDesign, lead, standings
from rerand.stats.planning.sizing.pilot import Pilot

MOST_SECONDS = 15.0
"""Options are simulated, the quickest first, until their estimated time on one core is this."""
_NOTABLY_LESS_GUESSED = 0.02


@dataclass(frozen=True)
class RankedOption:
    design: Design
    figures: ComparedDesign
    rank: int
    """One more than the number of options that clearly have more power. So ties share a rank."""


@dataclass(frozen=True)
class Ranking:
    options: dict[str, RankedOption]
    """By name. Any that would take too long to simulate are left out."""
    trials: int
    batches: int
    recommended: str
    sentences: list[str]


def rank_options(
    design: Design, options: Mapping[str, Design], pilot: Pilot | None, **scenario: Any
) -> Ranking | None:
    """Rank the design, these options and its remedies. None if even the design takes too long."""
    contest = contest_of(design, pilot, others=options, remedies=False, levels=False, **scenario)
    remedies = with_adjusted_test(contest.study.design) | larger_cohorts(contest.study.design)
    contest = contest.with_remedies(_new_among(remedies, contest))
    twins = _twins(contest)
    affordable = _affordable(contest, list(dict.fromkeys(twins.values())))
    if affordable is None:
        return None

    Population(contest.study, 0).check()
    batches = contest.study.scenario.batches
    tallies = [run_contest(affordable, batch) for batch in range(batches)]
    results = _Results(affordable, tallies)
    ranked = {}
    for name, twin in twins.items():
        if twin in affordable.names:
            rank = 1 + sum(results.beats(other, twin) for other in affordable.names)
            ranked[name] = RankedOption(contest.study.designs[name], results.figures[twin], rank)
    recommended = results.choice(affordable.names)
    return Ranking(ranked, contest.trials, batches, recommended, [*results.advice(recommended)])


def _allocation_and_test(design: Design) -> tuple[Any, ...]:
    """Options that agree in this are the same trial, as when the guards cap two budgets alike."""
    allowances = tuple(planned_allowances(design))
    statistic = design.settle(AnalysisSpec()).statistic
    return design.balance.method, design.planned_cohorts, allowances, statistic


def _new_among(remedies: Mapping[str, Design], contest: Contest) -> dict[str, Design]:
    known = {_allocation_and_test(design) for design in contest.study.designs.values()}
    return {
        name: each for name, each in remedies.items() if _allocation_and_test(each) not in known
    }


def _twins(contest: Contest) -> dict[str, str]:
    """For each option, the first one that is the same trial. Only those are simulated."""
    firsts: dict[tuple[Any, ...], str] = {}
    return {
        name: firsts.setdefault(_allocation_and_test(design), name)
        for name, design in contest.study.designs.items()
    }


def _affordable(contest: Contest, names: Sequence[str]) -> Contest | None:
    """As many of these designs as time allows, and then the predictability of as many."""

    def seconds(chosen: Sequence[str], guessed: Sequence[str] = ()) -> float:
        part = replace(contest, names=tuple(chosen), guessed=tuple(guessed))
        return cost.of_contest(part) * contest.study.scenario.batches

    if seconds([PLANNED]) > MOST_SECONDS:
        return None
    chosen: list[str] = []
    for name in sorted(names, key=lambda name: (name != PLANNED, seconds([name]))):
        if seconds([*chosen, name]) <= MOST_SECONDS:
            chosen.append(name)
    guessed: list[str] = []
    for name in chosen:
        if seconds(chosen, [*guessed, name]) <= MOST_SECONDS:
            guessed.append(name)
    return replace(contest, names=tuple(chosen), guessed=tuple(guessed))


class _Results:
    """The simulated options, and the choice among them."""

    def __init__(self, contest: Contest, tallies: Sequence[ContestTally]) -> None:
        self._contest = contest
        self._tallies = tallies
        comparison = standings(contest, tallies)
        self.figures = {name: comparison.named(name) for name in contest.names}

    def beats(self, first: str, second: str) -> bool:
        return is_clear(lead(self._contest, self._tallies, first, second), len(self._tallies))

    def choice(self, names: Sequence[str]) -> str:
        """The plan, unless some option clearly beats it. Then the simplest of the best."""
        better = [name for name in names if self.beats(name, PLANNED)]
        if not better:
            return PLANNED
        best = [name for name in better if not any(self.beats(other, name) for other in better)]
        return min(best, key=self._drawbacks)

    def advice(self, recommended: str) -> Iterator[str]:
        if recommended == PLANNED:
            yield "Keep the design as planned. No option clearly has more power."
            yield from self._about_guessing()
            return
        yield f"Recommended: {self._with_gain(recommended)}."
        only_budget = self.choice([name for name in self.figures if self._is_like_plan(name)])
        if only_budget not in (PLANNED, recommended):
            yield f"With the planned cohorts and test, the best is {self._with_gain(only_budget)}."

    def _about_guessing(self) -> Iterator[str]:
        """An option that changes only the budget, has as much power, and is harder to guess."""
        tied = [name for name in self.figures if not self.beats(PLANNED, name)]
        safest = min(filter(self._is_like_plan, tied), key=self._guessed)
        gap = self._guessed(PLANNED) - self._guessed(safest)
        planned = self.figures[PLANNED].predictability
        own = self.figures[safest].predictability
        if planned and own and gap > max(_NOTABLY_LESS_GUESSED, 2 * (planned.error + own.error)):
            yield (
                f"{safest} has no clear loss of power, and fewer of its arms could be guessed: "
                f"{own.value:.0%} against {planned.value:.0%}."
            )

    def _with_gain(self, name: str) -> str:
        gain = lead(self._contest, self._tallies, name, PLANNED)
        return f'"{name}", which gains {in_points(gain)} of power'

    def _is_like_plan(self, name: str) -> bool:
        same_test = self.figures[name].statistic == self.figures[PLANNED].statistic
        return same_test and self._keeps_cohorts(name)

    def _keeps_cohorts(self, name: str) -> bool:
        sizes = self._contest.study.sizes
        return sizes[name] == sizes[PLANNED]

    def _guessed(self, name: str) -> float:
        predictability = self.figures[name].predictability
        return predictability.value if predictability else 1.0

    def _drawbacks(self, name: str) -> tuple[int, int, int]:
        """The first to matter is a longer wait for subjects, then guessing, and then computing."""
        study = self._contest.study
        largest_cohort = max(*study.sizes[name], *study.sizes[PLANNED])
        guessing = round(self._guessed(name) / _NOTABLY_LESS_GUESSED)
        draws = sum(allowance.budget for allowance in planned_allowances(study.designs[name]))
        return largest_cohort, guessing, draws
