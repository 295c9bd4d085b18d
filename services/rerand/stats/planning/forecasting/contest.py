"""One batch of a comparison: every design on the same subjects and the same outcomes."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from rerand.stats.design import AnalysisSpec, Design, Outcome
from rerand.stats.inference.trial_data import TrialData
from rerand.stats.planning.forecasting.arm_figures import (
    Figures,
    arm_tally,
    even_chances_of,
    mean_figures,
    shows_arms,
)
from rerand.stats.planning.forecasting.bulk.trials import Baseline
from rerand.stats.planning.forecasting.guessing import right_guesses
from rerand.stats.planning.forecasting.population import Population
from rerand.stats.planning.forecasting.remedies import remedies_of
from rerand.stats.planning.forecasting.rivals import RIVALS, Allocations, rival_analyses
from rerand.stats.planning.forecasting.round_test import RoundTest
from rerand.stats.planning.forecasting.scenario import ONE_TIME, PLANNED, Study
from rerand.stats.planning.forecasting.simulated_outcomes import OutcomeRound
from rerand.stats.replay.simulation import replay

TRIALS_PER_ROUND = 240
_USUAL_ROUNDS = 3
_MOST_CELLS = 5 * 10**6
"""The runs times the subjects, times the arms less one, that a batch may hold."""

ContestTally = dict[str, dict[str, Any]]
"""Each design's figures in one batch, as plain JSON."""


@dataclass(frozen=True)
class Contest:
    """Which designs of a study are compared, and on what."""

    study: Study
    names: tuple[str, ...]
    """Among the study's designs and `RIVALS`."""
    guessed: tuple[str, ...]
    """The study's designs whose predictability is simulated. A rival's costs nothing."""
    remedies: tuple[str, ...] = ()
    """Which of the names are changes to the planned design."""
    further_effects: tuple[float, ...] = ()
    finds_levels: bool = False
    """Whether the tests of many arms are also simulated under their null hypotheses."""

    @classmethod
    def of(cls, study: Study, names: Sequence[str], *, remedies: bool) -> "Contest":
        """These designs of the study, any remedies for the planned one, and the rivals."""
        statistic = study.scenario.statistic
        designs = {name: _tested_by(study.designs[name], statistic) for name in names}
        own_study = replace(study, scenario=study.scenario.but(statistic=None), designs=designs)
        contest = cls(
            own_study, (*designs, *RIVALS), tuple(designs), finds_levels=study.has_many_arms
        )
        if not remedies:
            return contest
        enrolled = designs[PLANNED].model_copy(update={"planned_cohorts": study.sizes[PLANNED]})
        return contest.with_remedies(remedies_of(enrolled, tested=study.spec is not None))

    def with_remedies(self, remedies: Mapping[str, Design]) -> "Contest":
        study = self.study
        added = {name: design for name, design in remedies.items() if name not in study.designs}
        sizes = {name: design.planned_cohorts for name, design in added.items()}
        return replace(
            self,
            study=replace(study, designs=study.designs | added, sizes=study.sizes | sizes),
            names=(*self.names, *added),
            guessed=(*self.guessed, *added),
            remedies=tuple(added),
        )

    @property
    def effects(self) -> tuple[float, ...]:
        effect = self.study.scenario.effect
        return () if effect is None else (effect, *self.further_effects)

    @property
    def arm_effects(self) -> list[tuple[float, ...]]:
        """The arms' effects at each of `effects`, and then any under the null hypotheses."""
        simulated = [self.study.arm_effects(effect) for effect in self.effects]
        if simulated and self.finds_levels:
            simulated.append(self.study.null_effects)
        return simulated

    @property
    def runs(self) -> int:
        """Enough to have six in each tail, or at a very low level two."""
        if not self.effects:
            return TRIALS_PER_ROUND
        tail = self.study.scenario.tail
        return max(TRIALS_PER_ROUND, min(math.ceil(6 / tail - 1e-9), 2000), math.ceil(2 / tail))

    @property
    def rounds(self) -> int:
        """How many times the runs of a batch are given new outcomes."""
        scenario = self.study.scenario
        if scenario.trials < TRIALS_PER_ROUND:  # So few are asked for only in a quick look.
            return 1
        return max(_USUAL_ROUNDS, math.ceil(scenario.trials_per_batch / TRIALS_PER_ROUND))

    @property
    def trials(self) -> int:
        return self.study.scenario.batches * self.rounds * TRIALS_PER_ROUND if self.effects else 0

    @property
    def most_subjects(self) -> int:
        return _MOST_CELLS // (self.runs * (len(self.study.design.arms) - 1))

    def statistics(self, name: str) -> tuple[str, ...]:
        return tuple(str(each.statistic) for each in self.outcomes(name))

    def outcomes(self, name: str) -> tuple[Outcome, ...]:
        """The outcome, with each statistic and adjustment set that this design may be tested by."""
        if name in RIVALS:
            return rival_analyses(self.study)
        statistic = self.study.analysis_of(name).statistic
        return (self.study.designs[name].outcomes[0].model_copy(update={"statistic": statistic}),)


def contest_in(study: Study) -> Contest | None:
    """The comparison that goes with a forecast, unless it is not wanted or is too large.

    The forecast has its own designs' predictability already.
    """
    if not study.scenario.compare:
        return None
    names = [name for name in study.designs if name not in (ONE_TIME, *RIVALS)]
    contest = Contest.of(study, names, remedies=True)
    if study.subjects > contest.most_subjects:
        return None
    return replace(contest, guessed=contest.remedies)


def _tested_by(design: Design, statistic: str | None) -> Design:
    if not statistic or not design.outcomes:
        return design
    outcome = design.outcomes[0].model_copy(update={"statistic": statistic})
    return design.model_copy(update={"outcomes": (outcome,)})


def run_contest(contest: Contest, batch: int) -> ContestTally:
    """Compute one batch. It depends on the contest and the batch's number alone."""
    study = contest.study
    population = Population(study, batch)
    allocations = {name: _allocate(contest, population, name, batch) for name in contest.names}
    tally: ContestTally = {}
    for name, own in allocations.items():
        tally[name] = {
            "mahalanobis": population.mean_mahalanobis(own.arms),
            "guessed": own.guessed,
        }
        if shows_arms(study.design):
            tally[name]["arms"] = arm_tally(own.arms, len(study.design.arms), own.even_chances)
    if not contest.effects:
        return tally

    random = np.random.default_rng(list(study.scenario.key("outcomes", batch)))
    tester = _RoundTester(contest, population, allocations)
    choosing = OutcomeRound(population, TRIALS_PER_ROUND, random)
    for name in RIVALS.keys() & tally.keys():
        figures = tester.figures(name, choosing, contest.arm_effects[:1])
        tally[name]["choosing"] = [[each["power"] for each in row] for row in figures]

    by_round: dict[str, list[list[list[Figures]]]] = {name: [] for name in contest.names}
    for _ in range(contest.rounds):
        outcomes = OutcomeRound(population, TRIALS_PER_ROUND, random)
        for name, rounds in by_round.items():
            rounds.append(tester.figures(name, outcomes, contest.arm_effects))
    for name, rounds in by_round.items():
        tally[name] |= _over_rounds(contest, rounds)
    return tally


def _over_rounds(contest: Contest, rounds: list[list[list[Figures]]]) -> dict[str, Any]:
    """The means for each of a design's analyses."""
    means = [
        [mean_figures(same_effects) for same_effects in zip(*same_analysis, strict=True)]
        for same_analysis in zip(*rounds, strict=True)
    ]
    effects = len(contest.effects)
    tally: dict[str, Any] = {"powers": [[each["power"] for each in row[:effects]] for row in means]}
    if contest.study.has_many_arms:
        tally["figures"] = [row[0] for row in means]
    if contest.finds_levels:
        tally["null_figures"] = [row[-1] for row in means]
    return tally


def _allocate(contest: Contest, population: Population, name: str, batch: int) -> Allocations:
    study = contest.study
    scenario = study.scenario
    if name in RIVALS:
        random = np.random.default_rng(list(scenario.key(name, batch)))
        return RIVALS[name](population, contest.runs, random)

    design = study.designs[name]
    sizes = study.sizes[name]
    cohorts = population.cohorts(name)
    runs = replay(cohorts, scenario.key("runs", batch), range(contest.runs))
    guessed = None
    if name in contest.guessed:
        (by_cohort,) = right_guesses(cohorts, scenario.key("guesses", batch), histories=1)
        guessed = float(by_cohort @ sizes / sum(sizes))
    pairs = runs.groups if design.method.matched else None
    return Allocations(runs.arms, guessed, even_chances_of(design), pairs)


@dataclass(frozen=True)
class _RoundTester:
    contest: Contest
    population: Population
    allocations: dict[str, Allocations]

    def figures(
        self, name: str, outcomes: OutcomeRound, arm_effects: Sequence[tuple[float, ...]]
    ) -> list[list[Figures]]:
        """For each of the design's analyses, and then for each set of the arms' effects."""
        study = self.contest.study
        design = study.designs.get(name, study.design)
        arms = self.allocations[name].arms.compress(outcomes.has_outcome, axis=1)
        analyses = self.contest.outcomes(name)
        baselines = [self._baseline(name, design, each, outcomes) for each in analyses]
        null = None if study.has_many_arms else study.null
        observed = outcomes.observed(arms, arm_effects, null)

        figures: list[list[Figures]] = [[] for _ in analyses]
        for effects, (y, events) in zip(arm_effects, observed, strict=True):
            for row, analysis, baseline in zip(figures, analyses, baselines, strict=True):
                test = RoundTest(study, str(analysis.statistic), design.analysis.replicates)
                row.append(test.figures(y, events, arms, baseline, effects))
        return figures

    def _baseline(
        self, name: str, design: Design, outcome: Outcome, outcomes: OutcomeRound
    ) -> Baseline:
        """What the real analysis would give its test, beside the outcomes and the arms."""
        coded = self.population.coded
        subjects = np.arange(len(coded))
        owners = np.repeat(subjects[outcomes.has_outcome], outcomes.patients)
        pairs = self.allocations[name].pairs
        design = design.model_copy(update={"outcomes": (outcome,)})
        data = TrialData(
            design=design,
            cohorts=len(design.planned_cohorts),
            arms=np.zeros(len(coded), np.int8),
            coded=coded,
            groups=subjects if pairs is None else pairs,
            withdrawn=np.zeros(len(coded), bool),
            owners=owners,
            records=dict.fromkeys(design.outcome_columns, np.zeros(len(owners))),
        )
        arguments = data.arguments(design.settle(AnalysisSpec()))

        kept = {}
        for key in ("covariates", "strata", "pairs", "weights"):
            if arguments.get(key) is not None:
                kept[key] = arguments[key][outcomes.has_outcome]
        return Baseline(**kept)
