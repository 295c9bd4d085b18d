"""How a simulated outcome follows from the covariates.

An outcome is a rising function of a latent value, which is part prognosis and part noise. So any
type of outcome gets the distribution that was asked for, and one number sets its R². That number
is the loading: the correlation of the latent value with the prognosis.
"""

import math

import numpy as np
from scipy.optimize import brentq
from scipy.special import betaincinv, ndtri

from rerand.stats.arrays import Floats
from rerand.stats.planning.forecasting.scenario import Scenario

_LARGEST_LOADING = 0.9999


def _midpoints(count: int) -> Floats:
    """Evenly spaced chances, which stand for a uniform distribution."""
    return (np.arange(count) + 0.5) / count


_NOISE_QUANTILES = ndtri(_midpoints(400))
_RANKS = _midpoints(2000)


class OutcomeModel:
    """The model for one batch's prognoses, with the loading that gives the scenario's R²."""

    def __init__(self, scenario: Scenario, share: float, prognosis: Floats) -> None:
        self.scenario = scenario
        # Interpolating would narrow a small trial's prognoses, and so shrink its effect.
        self._prognosis_quantiles = np.quantile(prognosis, _midpoints(200), method="inverted_cdf")
        # Branson's (3) weighs each arm's slopes by the other arm's share.
        self._arm_weights = np.array([1 - share, share])

        self.wanted_r2 = scenario.r2 + scenario.strata_r2
        self.loading, self.reached_r2 = self._calibrate()
        self._sorted_latents = np.sort(self._latent_grid(self.loading).ravel())

    @property
    def follow_up(self) -> float:
        """The time at which everyone is censored, where the second arm's hazard is 1."""
        return -math.log1p(-(self.scenario.event_rate or 0))

    def latent(self, prognosis: Floats, noise: Floats) -> Floats:
        return _mixed(self.loading, prognosis, noise)

    def ranks(self, latent: Floats) -> Floats:
        """Latent values, made uniform between 0 and 1."""
        return _ranks_among(latent, self._sorted_latents)

    def interpolated_ranks(self, latent: Floats) -> Floats:
        """Nearly `ranks`, and far quicker for a large table."""
        count = len(self._sorted_latents)
        knots = np.linspace(0, count - 1, 500).astype(int)
        ranks: Floats = np.interp(latent, self._sorted_latents[knots], (knots + 0.5) / count)
        return ranks

    def risks(self, ranks: Floats, mean: Floats | float) -> Floats:
        """A subject's risk is 0 or 1. A cluster's has the beta distribution that gives the icc."""
        icc = self.scenario.icc
        if icc is None or icc > 1 - 1e-6:
            return np.where(ranks > 1 - mean, 1.0, 0.0)
        precision = 1 / max(icc, 1e-6) - 1
        return np.asarray(betaincinv(mean * precision, (1 - mean) * precision, ranks), np.float64)

    def _latent_grid(self, loading: float) -> Floats:
        """Equally likely latent values, with a row for each prognosis."""
        return _mixed(loading, self._prognosis_quantiles[:, None], _NOISE_QUANTILES)

    def _calibrate(self) -> tuple[float, float]:
        """The loading, and the R² that it gives, which is the wanted one if that is possible."""
        scenario = self.scenario
        if not scenario.kind:
            return 0.0, self.wanted_r2

        # Covariates can explain only the part of a cluster's mean that its patients share.
        explicable = 1 if scenario.icc is None else scenario.icc / scenario.cluster_variance
        if not self.wanted_r2 or not self._prognosis_quantiles.any() or not explicable:
            return 0.0, 0.0
        if not scenario.sd:
            return self._search_for_loading(explicable)

        # For a continuous outcome, R² is in proportion to the square of the loading.
        mean_sd = self._arm_weights @ scenario.sd
        mean_variance = self._arm_weights @ np.square(scenario.sd)
        largest_r2 = float(explicable * mean_sd**2 / mean_variance)
        loading = min(_LARGEST_LOADING, math.sqrt(self.wanted_r2 / largest_r2))
        return loading, loading**2 * largest_r2

    def _search_for_loading(self, explicable: float) -> tuple[float, float]:
        responses = self._responses_by_rank()
        mixed_response = self._arm_weights @ responses
        response_variance = self._arm_weights @ responses.var(axis=1)
        variance_product = float(self._prognosis_quantiles.var() * response_variance) or 1

        def r2_at(loading: float) -> float:
            grid = self._latent_grid(loading)
            ranks = _ranks_among(grid, np.sort(grid.ravel()))
            mean_by_prognosis = np.interp(ranks, _RANKS, mixed_response).mean(axis=1)
            covariance = np.cov(self._prognosis_quantiles, mean_by_prognosis, ddof=0)[0, 1]
            return float(explicable * covariance**2 / variance_product)

        largest_r2 = r2_at(_LARGEST_LOADING)
        if largest_r2 <= self.wanted_r2:
            return _LARGEST_LOADING, largest_r2
        loading = brentq(lambda x: r2_at(x) - self.wanted_r2, 0, _LARGEST_LOADING, xtol=1e-4)
        return float(loading), self.wanted_r2

    def _responses_by_rank(self) -> Floats:
        """What the test sums for a subject of each rank, with a row for each arm."""
        scenario = self.scenario
        if scenario.risk:
            arm_risks = (scenario.risk + (scenario.effect or 0), scenario.risk)
            return np.array([self.risks(_RANKS, risk) for risk in arm_risks])

        # The log-rank test sums each event, less the pooled hazard so far.
        hazards = np.array([scenario.effect or 1, 1])
        pooled_hazard = self._arm_weights[::-1] @ hazards
        times = -np.log(_RANKS) / hazards[:, None]
        had_event = times <= self.follow_up
        responses: Floats = had_event - pooled_hazard * np.minimum(times, self.follow_up)
        return responses


def _mixed(loading: float, prognosis: Floats, noise: Floats) -> Floats:
    return loading * prognosis + math.sqrt(1 - loading**2) * noise


def _ranks_among(values: Floats, ordered: Floats) -> Floats:
    """Each value's mid-rank among the ordered ones, strictly between 0 and 1."""
    below = np.searchsorted(ordered, values)
    at_or_below = np.searchsorted(ordered, values, side="right")
    return (below + at_or_below + 1) / (2 * len(ordered) + 2)
