"""The outcomes of many trials at once, as alike as they can be under every design."""

import math
from collections.abc import Iterator, Sequence

import numpy as np
from numpy.random import Generator
from numpy.typing import NDArray

from rerand.stats.arrays import Floats
from rerand.stats.inference.trial_data import null_effect
from rerand.stats.planning.forecasting.population import Population


class OutcomeRound:
    """All that is random in the outcomes of some trials, which lose the same subjects."""

    def __init__(self, population: Population, trials: int, random: Generator) -> None:
        self._population = population
        self._scenario = population.scenario
        patients = _patients_with_outcome(population, random)
        self.has_outcome: NDArray[np.bool_] = patients > 0
        self.patients = patients[self.has_outcome]
        """How many outcomes each subject's is the mean of. It is 1, except in a cluster."""

        self._noise = population.noise((trials, len(self.patients)), random)
        self._patient_seed = random.integers(2**63)

    def observed(
        self, assignments: Floats, effects: Sequence[float]
    ) -> Iterator[tuple[Floats, Floats | None]]:
        """For each effect, the outcomes and any events, with a row for each trial.

        Trial i has the assignment in row i, of the subjects who have an outcome. Any margin is
        taken off, so that the hypothesis to test is always that of no effect.
        """
        study = self._population.study
        model = self._population.model
        null = null_effect(study.design.outcomes[0], study.analysis)
        in_first = assignments[: len(self._noise)]
        prognosis = self._population.prognosis[self.has_outcome]
        latent = model.latent(prognosis, self._dealt_noise(in_first))

        if self._scenario.sd:
            untreated = np.where(in_first, *self._scenario.sd) * self._standardized(latent)
            for effect in effects:
                yield untreated + (effect - null) * in_first, None
            return

        ranks = model.interpolated_ranks(latent)
        for effect in effects:
            if self._scenario.risk:
                risks = model.risks(ranks, self._scenario.risk + effect * in_first)
                yield self._shares_with_event(risks) - null * in_first, None
            else:
                # The margin is taken off the ratio in a way that keeps the number of events.
                hazards = np.where(in_first, effect / null, 1) * null ** float(study.design.share)
                times = -np.log(ranks) / hazards
                had_event = times <= model.follow_up
                yield np.minimum(times, model.follow_up), had_event.astype(np.float64)

    def _dealt_noise(self, in_first: Floats) -> Floats:
        """The first arm takes each trial's noise from the front, and the second from the back.

        The values are exchangeable, so their order changes no design's power. But every design
        then has nearly the same luck in each trial, which makes their differences precise.
        """
        trials, subjects = in_first.shape
        first_so_far = in_first.cumsum(axis=1, dtype=np.int32)
        second_so_far = np.arange(1, subjects + 1, dtype=np.int32) - first_so_far
        places = np.where(in_first, first_so_far - 1, subjects - second_so_far)
        dealt: Floats = self._noise.take(places + subjects * np.arange(trials)[:, None])
        return dealt

    def _standardized(self, latent: Floats) -> Floats:
        icc = self._scenario.icc
        if icc is None:
            return latent
        own_parts = np.random.default_rng(self._patient_seed).normal(size=latent.shape)
        own_means = own_parts * np.sqrt((1 - icc) / self.patients)
        means: Floats = math.sqrt(icc) * latent + own_means
        return means

    def _shares_with_event(self, risks: Floats) -> Floats:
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
