"""The score test of the arm in Cox's model, with the covariates' slopes shrunk.

The model is fitted once, without the arms, so every run is judged against the same fit. Each
stratum has its own baseline hazard. The hazard ratio is between subjects with the same covariates.
"""

from functools import cached_property

import numpy as np

from rerand.stats.arrays import Floats
from rerand.stats.inference.event_times import EfronSteps, EventTimes
from rerand.stats.inference.newton import maximize
from rerand.stats.inference.regression import Regressors, require_covariates
from rerand.stats.inference.sample import Sample
from rerand.stats.inference.scores import ScoredEffect
from rerand.stats.inference.shrinkage import ridge_penalties

_LEAST_LOG_HAZARD = -300.0
"""Relative to the highest. It keeps every risk set's total above 0."""


class CoxScore:
    """Observed less expected events in the first arm, over the root of their information."""

    effect = "hazard-ratio"
    unit = 1.0

    def __init__(self, sample: Sample) -> None:
        times = EventTimes(sample, stratified=True)
        require_covariates(sample, "cox")
        regressors = Regressors(sample)
        self.sample = sample
        self.events = times.events
        self.steps = EfronSteps(times)
        self.x = regressors.directions
        self.penalties = ridge_penalties(regressors, times.log_rank_scores())

    @cached_property
    def hazard_ratio(self) -> ScoredEffect:
        real = self.sample.assignment[None].astype(np.float64)

        def score(log_ratio: float) -> float:
            return float(self._fit(log_ratio).scores(real)[0])

        return ScoredEffect(score, is_ratio=True)

    @property
    def estimate(self) -> float:
        return self.hazard_ratio.estimate

    def values(self, effects: Floats) -> Floats:
        """One column, for no effect. A hazard ratio cannot be taken off the times."""
        fit = self._fit(0.0)
        slices = [fit.scores(assignments) for assignments in self.sample.runs(depth=4)]
        return np.concatenate(slices)[:, None]

    def _fit(self, log_ratio: float) -> "_CoxFit":
        """The likeliest slopes, if the real trial's first arm had this log hazard ratio."""
        offsets = log_ratio * self.sample.assignment.astype(np.float64)
        start = np.zeros(len(self.penalties))
        return maximize(lambda slopes: _CoxFit(self, offsets, slopes), start)


class _CoxFit:
    """Cox's model at some slopes, with Efron's rule for ties."""

    def __init__(self, model: CoxScore, offsets: Floats, slopes: Floats) -> None:
        self._model = model
        self._slopes = slopes
        log_hazards = offsets + model.x @ slopes
        log_hazards = np.maximum(log_hazards - log_hazards.max(), _LEAST_LOG_HAZARD)
        self._hazards = np.exp(log_hazards)
        self._totals = model.steps.at_risk_sums(self._hazards)
        self._expected = self._hazards * model.steps.up_to_own_time(1 / self._totals)

        partial = model.events @ log_hazards - np.log(self._totals).sum()
        self.log_likelihood = float(partial - model.penalties @ slopes**2 / 2)

    def step(self) -> Floats:
        model = self._model
        gradient = (model.events - self._expected) @ model.x - model.penalties * self._slopes
        step: Floats = self._inverse_information @ gradient
        return step

    def scores(self, assignments: Floats) -> Floats:
        """The standardized score of each of these assignments, as a further covariate."""
        model = self._model
        excess = assignments @ (model.events - self._expected)
        first_shares = self._risk_set_means(assignments)
        second_shares = self._risk_set_means(1 - assignments)
        own_information = (first_shares * second_shares).sum(axis=1)

        shared = assignments @ self._centred_covariates.T
        explained = ((shared @ self._inverse_information) * shared).sum(axis=1)
        information = own_information - explained
        has_information = information > 1e-12
        scores: Floats = excess / np.sqrt(np.where(has_information, information, np.inf))
        return scores

    def _risk_set_means(self, values: Floats) -> Floats:
        """At each step, the mean of these values of subjects, weighted by their hazards."""
        means: Floats = self._model.steps.at_risk_sums(values * self._hazards) / self._totals
        return means

    @cached_property
    def _centred_covariates(self) -> Floats:
        """Each subject's covariates less their risk sets' means, summed by expected events."""
        x = self._model.x.T
        means = self._risk_set_means(x)
        expected_means = self._hazards * self._model.steps.up_to_own_time(means / self._totals)
        centred: Floats = self._expected * x - expected_means
        return centred

    @cached_property
    def _inverse_information(self) -> Floats:
        model = self._model
        information = self._centred_covariates @ model.x + np.diag(model.penalties)
        return np.linalg.inv(information).astype(np.float64)
