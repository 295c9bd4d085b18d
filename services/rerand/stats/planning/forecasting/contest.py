"""One batch of a comparison: every design on the same subjects and the same outcomes."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from rerand.stats.arrays import Floats
from rerand.stats.design import AnalysisSpec, Design, Outcome
from rerand.stats.inference.trial_data import TrialData
from rerand.stats.planning.forecasting.bulk import bulk_values
from rerand.stats.planning.forecasting.bulk.trials import Baseline, ManyTrials
from rerand.stats.planning.forecasting.guessing import right_guesses
from rerand.stats.planning.forecasting.population import Population
from rerand.stats.planning.forecasting.rejection import rejection_rate
from rerand.stats.planning.forecasting.remedies import remedies_of
from rerand.stats.planning.forecasting.rivals import RIVALS, Allocations, rival_analyses
from rerand.stats.planning.forecasting.scenario import ONE_TIME, PLANNED, Study
from rerand.stats.planning.forecasting.simulated_outcomes import OutcomeRound
from rerand.stats.replay.simulation import replay

TRIALS_PER_ROUND = 240
_USUAL_ROUNDS = 3
_MOST_CELLS = 5 * 10**6
"""The runs times the subjects that a batch may hold."""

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

    @classmethod
    def of(cls, study: Study, names: Sequence[str], *, remedies: bool) -> "Contest":
        """These designs of the study, any remedies for the planned one, and the rivals."""
        statistic = study.scenario.statistic
        designs = {name: _tested_by(study.designs[name], statistic) for name in names}
        own_study = replace(study, scenario=study.scenario.but(statistic=None), designs=designs)
        contest = cls(own_study, (*designs, *RIVALS), guessed=tuple(designs))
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
        return _MOST_CELLS // self.runs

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
            "mahalanobis": population.mean_mahalanobis([own.assignments]),
            "guessed": own.guessed,
        }
    if not contest.effects:
        return tally

    random = np.random.default_rng(list(study.scenario.key("outcomes", batch)))
    tester = _RoundTester(contest, population, allocations)
    choosing = OutcomeRound(population, TRIALS_PER_ROUND, random)
    for name in RIVALS.keys() & tally.keys():
        tally[name]["choosing"] = tester.powers(name, choosing, contest.effects[:1]).tolist()

    by_round: dict[str, list[Floats]] = {name: [] for name in contest.names}
    for _ in range(contest.rounds):
        outcomes = OutcomeRound(population, TRIALS_PER_ROUND, random)
        for name, powers in by_round.items():
            powers.append(tester.powers(name, outcomes, contest.effects))
    for name, powers in by_round.items():
        tally[name]["powers"] = np.mean(powers, axis=0).tolist()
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
    return Allocations(runs.assignments.astype(np.float64), guessed, pairs)


@dataclass(frozen=True)
class _RoundTester:
    contest: Contest
    population: Population
    allocations: dict[str, Allocations]

    def powers(self, name: str, outcomes: OutcomeRound, effects: Sequence[float]) -> Floats:
        """With a row for each of the design's analyses, and a column for each effect."""
        study = self.contest.study
        scenario = study.scenario
        design = study.designs.get(name, study.design)
        replicates = design.analysis.replicates
        assignments = self.allocations[name].assignments.compress(outcomes.has_outcome, axis=1)
        analyses = self.contest.outcomes(name)
        baselines = [self._baseline(name, design, each, outcomes) for each in analyses]

        powers = np.empty((len(analyses), len(effects)))
        for column, (y, events) in enumerate(outcomes.observed(assignments, effects)):
            for row, (analysis, baseline) in enumerate(zip(analyses, baselines, strict=True)):
                trials = ManyTrials(y, events, assignments, baseline)
                values = bulk_values(str(analysis.statistic), trials)
                rate = rejection_rate(values, scenario.alternative, scenario.tail, replicates)
                powers[row, column] = rate
        return powers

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
