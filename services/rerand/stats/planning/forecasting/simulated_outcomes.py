"""The outcomes of many trials at once, as alike as they can be under every design."""

import math
from collections.abc import Iterator, Sequence

import numpy as np
from numpy.random import Generator
from numpy.typing import NDArray

from rerand.stats.arms import FIRST_ARM
from rerand.stats.arrays import Arms, Floats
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
        self, arms: Arms, arm_effects: Sequence[Sequence[float]], null: float | None = None
    ) -> Iterator[tuple[Floats, Floats | None]]:
        """For each set of the arms' effects, the outcomes and any events: a row for each trial.

        Trial i has the arms in row i, of the subjects who have an outcome. Of two arms, a `null`
        effect is taken off the first, so that the hypothesis to test is that of no effect.
        """
        population = self._population
        model = population.model
        arms = arms[: len(self._noise)]
        latent = model.latent(population.prognosis[self.has_outcome], self._dealt_noise(arms))

        if self._scenario.sd:
            untreated = population.sds(arms) * self._standardized(latent)
            for effects in arm_effects:
                yield untreated + np.take(_less_null(effects, null), arms), None
            return

        ranks = model.interpolated_ranks(latent)
        for effects in arm_effects:
            if self._scenario.risk:
                risks = model.risks(ranks, self._scenario.risk + np.take(effects, arms))
                yield self._shares_with_event(risks) - (null or 0) * (arms == FIRST_ARM), None
            else:
                times = -np.log(ranks) / self._hazards(effects, null).take(arms)
                had_event = times <= model.follow_up
                yield np.minimum(times, model.follow_up), had_event.astype(np.float64)

    def _hazards(self, ratios: Sequence[float], null: float | None) -> Floats:
        """Each arm's. A margin is taken off the ratio in a way that keeps the number of events."""
        hazards = np.array(ratios, np.float64)
        if null is not None:
            hazards[FIRST_ARM] /= null
            hazards *= null ** float(self._population.study.design.share)
        return hazards

    def _dealt_noise(self, arms: Arms) -> Floats:
        """The arms take each trial's noise in turn. Of two, the second takes it from the back.

        The values are exchangeable, so their order changes no design's power. But every design
        then has nearly the same luck in each trial, which makes their differences precise.
        """
        trials, subjects = arms.shape
        if self._population.study.has_many_arms:
            by_arm = np.empty(arms.shape)
            np.put_along_axis(by_arm, arms.argsort(axis=1, kind="stable"), self._noise, axis=1)
            return by_arm
        in_first = arms == FIRST_ARM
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


def _less_null(effects: Sequence[float], null: float | None) -> list[float]:
    first, *others = effects
    return [first - (null or 0), *others]


def _patients_with_outcome(population: Population, random: Generator) -> NDArray[np.int64]:
    """For each subject. The expected number are lost, which makes the rounds more alike."""
    owners = population.owners
    lost = int(len(owners) * population.scenario.dropout + random.random())
    kept = random.permutation(owners)[lost:]
    return np.bincount(kept, minlength=len(population.coded))
