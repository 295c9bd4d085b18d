"""Cox's model with a ridge penalty on its slopes, and the scores of arms that it leaves out."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from rerand.stats.arrays import Floats
from rerand.stats.inference.arm_scores import ArmScores, diagonal
from rerand.stats.inference.event_times import EfronSteps
from rerand.stats.inference.newton import maximize

_LEAST_LOG_HAZARD = -300.0
"""Relative to the highest. It keeps every risk set's total above 0."""


@dataclass(frozen=True)
class CoxModel:
    events: Floats
    steps: EfronSteps
    x: Floats
    penalties: Floats
    """For each column of x, the precision of its slope before the data."""

    def fit(self, offsets: Floats) -> "CoxFit":
        """The likeliest slopes, with these amounts added to the subjects' log hazards."""
        start = np.zeros(len(self.penalties))
        return maximize(lambda slopes: CoxFit(self, offsets, slopes), start)


class CoxFit:
    """Cox's model at some slopes, with Efron's rule for ties."""

    def __init__(self, model: CoxModel, offsets: Floats, slopes: Floats) -> None:
        self._model = model
        self.slopes = slopes
        log_hazards = offsets + model.x @ slopes
        log_hazards = np.maximum(log_hazards - log_hazards.max(), _LEAST_LOG_HAZARD)
        self.hazards = np.exp(log_hazards)
        self._totals = model.steps.at_risk_sums(self.hazards)
        self._expected = self.hazards * model.steps.up_to_own_time(1 / self._totals)

        partial = model.events @ log_hazards - np.log(self._totals).sum()
        self.log_likelihood = float(partial - model.penalties @ slopes**2 / 2)

    @property
    def residuals(self) -> Floats:
        """Each subject's observed less expected events."""
        residuals: Floats = self._model.events - self._expected
        return residuals

    def step(self) -> Floats:
        model = self._model
        gradient = self.residuals @ model.x - model.penalties * self.slopes
        step: Floats = self._inverse_information @ gradient
        return step

    def scores(self, assignments: Floats) -> Floats:
        """The standardized score of each of these assignments, as a further covariate."""
        excess = assignments @ self.residuals
        first_shares = self._risk_set_means(assignments)
        second_shares = self._risk_set_means(1 - assignments)
        own_information = (first_shares * second_shares).sum(axis=1)

        shared = assignments @ self._centred_covariates.T
        explained = ((shared @ self._inverse_information) * shared).sum(axis=1)
        information = own_information - explained
        has_information = information > 1e-12
        scores: Floats = excess / np.sqrt(np.where(has_information, information, np.inf))
        return scores

    def arm_scores(self, members: Floats) -> ArmScores:
        """The scores of some arms as further covariates. `members` is (runs, arms, subjects)."""
        excess = members @ self.residuals
        shares = self._risk_set_means(members)
        own_information = diagonal(shares.sum(axis=2)) - shares @ shares.mT
        shared = members @ self._centred_covariates.T
        explained = shared @ self._inverse_information @ shared.mT
        return ArmScores(excess, own_information - explained)

    def _risk_set_means(self, values: Floats) -> Floats:
        """At each step, the mean of these values of subjects, weighted by their hazards."""
        means: Floats = self._model.steps.at_risk_sums(values * self.hazards) / self._totals
        return means

    @cached_property
    def _centred_covariates(self) -> Floats:
        """Each subject's covariates less their risk sets' means, summed by expected events."""
        x = self._model.x.T
        means = self._risk_set_means(x)
        expected_means = self.hazards * self._model.steps.up_to_own_time(means / self._totals)
        centred: Floats = self._expected * x - expected_means
        return centred

    @cached_property
    def _inverse_information(self) -> Floats:
        model = self._model
        information = self._centred_covariates @ model.x + np.diag(model.penalties)
        return np.linalg.inv(information).astype(np.float64)
