"""The outcomes of many trials at once, under either arm, so that every design meets the same."""

import math
from dataclasses import dataclass

import numpy as np
from numpy.random import Generator
from numpy.typing import NDArray

from rerand.stats.arrays import Floats
from rerand.stats.inference.trial_data import null_effect
from rerand.stats.planning.forecasting.population import Population


@dataclass(frozen=True)
class PotentialOutcomes:
    """Each array has a row for each trial, and a column for each subject who has an outcome."""

    first: Floats
    """Under the first arm, less any margin. So the hypothesis to test is always no effect."""
    second: Floats
    follow_up: float | None = None
    """For a time to event, the time at which everyone is censored."""

    def observed(self, assignments: Floats) -> tuple[Floats, Floats | None]:
        """The outcomes if trial i has the assignment in row i and, for times, the events."""
        y = np.where(assignments[: len(self.first)], self.first, self.second)
        if self.follow_up is None:
            return y, None
        return np.minimum(y, self.follow_up), (y <= self.follow_up).astype(np.float64)


class OutcomeRound:
    """All that is random in the outcomes of some trials, which lose the same subjects."""

    def __init__(self, population: Population, trials: int, random: Generator) -> None:
        self._population = population
        self._scenario = population.scenario
        patients = _patients_with_outcome(population, random)
        self.has_outcome: NDArray[np.bool_] = patients > 0
        self.patients = patients[self.has_outcome]
        """How many outcomes each subject's is the mean of. It is 1, except in a cluster."""

        noise = population.noise((trials, len(self.patients)), random)
        self._latent = population.model.latent(population.prognosis[self.has_outcome], noise)
        self._patient_seed = random.integers(2**63)

    def at(self, effect: float) -> PotentialOutcomes:
        study = self._population.study
        null = null_effect(study.design.outcomes[0], study.analysis)
        if self._scenario.sd:
            first_sd, second_sd = self._scenario.sd
            standardized = self._standardized()
            first = first_sd * standardized + (effect - null)
            return PotentialOutcomes(first, second_sd * standardized)

        model = self._population.model
        ranks = model.interpolated_ranks(self._latent)
        if self._scenario.risk:
            first = self._shares_with_event(ranks, self._scenario.risk + effect) - null
            return PotentialOutcomes(first, self._shares_with_event(ranks, self._scenario.risk))

        # A margin is taken off the ratio in a way that keeps the number of events.
        share = float(study.design.share)
        times = -np.log(ranks) / null**share
        return PotentialOutcomes(times * null / effect, times, model.follow_up)

    def _standardized(self) -> Floats:
        icc = self._scenario.icc
        if icc is None:
            return self._latent
        own_parts = np.random.default_rng(self._patient_seed).normal(size=self._latent.shape)
        own_means = own_parts * np.sqrt((1 - icc) / self.patients)
        means: Floats = math.sqrt(icc) * self._latent + own_means
        return means

    def _shares_with_event(self, ranks: Floats, risk: float) -> Floats:
        risks = self._population.model.risks(ranks, risk)
        if self._scenario.icc is None:
            return risks
        events = np.random.default_rng(self._patient_seed).binomial(self.patients, risks)
        shares: Floats = events / self.patients
        return shares


def _patients_with_outcome(population: Population, random: Generator) -> NDArray[np.int64]:
    """For each subject. The expected number are lost, which makes the rounds more alike."""
    owners = population.owners
    lost = int(len(owners) * population.scenario.dropout + random.random())
    kept = random.permutation(owners)[lost:]
    return np.bincount(kept, minlength=len(population.coded))
