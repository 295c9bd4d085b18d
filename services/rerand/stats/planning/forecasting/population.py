"""One batch's subjects: their covariates, and the outcomes that each arm would give them.

An outcome is a rising function of a latent value, which is part prognosis and part noise. So any
type of outcome gets the margins that were asked for, and one number sets its R².
"""

import math
from dataclasses import dataclass

import numpy as np
from scipy.optimize import brentq
from scipy.special import betaincinv, ndtri

from rerand.stats.allocation.coding import CodedCohort, standardize
from rerand.stats.arrays import Arms, Floats, Ints
from rerand.stats.design import Design
from rerand.stats.planning.forecasting.scenario import Study
from rerand.stats.planning.sizing.expectation import refusal
from rerand.stats.planning.sizing.pilot import centred, strata_of

_NOISES = ndtri((np.arange(400) + 0.5) / 400)
_MOST_LOADING = 0.9999


@dataclass(frozen=True)
class Luck:
    """All that is random in one trial's outcomes, the same under every design and effect."""

    latent: Floats
    patients: Floats
    """In a trial of clusters, each patient's own draw."""
    missing: Floats
    """NaN for each outcome that is lost, and else 0."""


class Population:
    def __init__(self, study: Study, batch: int) -> None:
        self.study, self.scenario = study, (scenario := study.scenario)
        self._random = np.random.default_rng(list(scenario.key("subjects", batch)))
        self.coded = self._covariates()
        self._slopes, self._residuals = self._model()
        self.prognosis = self._prognosis()
        self.owners: Ints = np.repeat(np.arange(study.subjects), self._cluster_sizes())
        self._scores = np.quantile(self.prognosis, (np.arange(200) + 0.5) / 200)
        self.explained = scenario.r2 + scenario.strata_r2
        self.loading, self.reached = self._calibrate() if scenario.kind else (0.0, self.explained)
        self._ladder = np.sort(self._grid(self.loading).ravel())

    def check(self) -> None:
        if self.reached < self.explained - 0.02:
            cause = f"These covariates can explain at most {self.reached:.2f} of such an outcome"
            raise refusal("r2", cause)

    def luck(self) -> Luck:
        random, size, patients = self._random, len(self.coded), len(self.owners)
        pool = self._residuals
        noise = random.normal(size=size) if pool is None else random.choice(pool, size)
        latent = self.loading * self.prognosis + math.sqrt(1 - self.loading**2) * noise
        lost = random.random(patients) < self.scenario.dropout
        own = random.random(patients) if self.scenario.risk else random.normal(size=patients)
        return Luck(latent, own, np.where(lost, np.nan, 0))

    def records(self, luck: Luck, arms: Arms, effect: float, *, alike: bool) -> dict[str, Floats]:
        """The outcome's columns. With `alike`, the arms differ by the effect and nothing else."""
        scenario, outcome, first = self.scenario, self.study.design.outcomes[0], arms[self.owners]
        if scenario.sd:
            icc = 1 if scenario.icc is None else scenario.icc
            value = math.sqrt(icc) * luck.latent[self.owners] + math.sqrt(1 - icc) * luck.patients
            spread = scenario.sd[1] if alike else np.where(first, *scenario.sd)
            return {outcome.name: spread * value + effect * first + luck.missing}
        ranks = _ranks(luck.latent, self._ladder)
        if scenario.risk:
            risks = self._risks(ranks, scenario.risk + effect * arms)
            return {outcome.name: (luck.patients < risks[self.owners]) + luck.missing}
        times, end = -np.log(ranks) / np.where(first, effect, 1), self._end
        code = 1 if outcome.event_value is None else outcome.event_value
        return {
            str(outcome.time): np.minimum(times, end) + luck.missing,
            str(outcome.event): np.where(times <= end, code, code == 0) + luck.missing,
        }

    @property
    def _end(self) -> float:
        """Of follow-up, on the scale where the second arm's hazard is 1."""
        return -math.log1p(-(self.scenario.event_rate or 0))

    def _risks(self, ranks: Floats, mean: Floats | float) -> Floats:
        """A subject's is 0 or 1. A cluster's follows the beta law that gives the icc."""
        if (icc := self.scenario.icc) is None or icc > 1 - 1e-6:
            return np.where(ranks > 1 - mean, 1.0, 0.0)
        size = 1 / max(icc, 1e-6) - 1
        return np.asarray(betaincinv(mean * size, (1 - mean) * size, ranks), np.float64)

    def _covariates(self) -> Floats:
        study, random, size = self.study, self._random, self.study.subjects
        if (pilot := study.pilot) is None:
            return synthetic(study.design, size, random)
        if study.scenario.as_given:
            return pilot.coded
        rounds = [random.permutation(len(pilot.coded)) for _ in range(-(-size // len(pilot.coded)))]
        return pilot.coded.take(random.permutation(np.concatenate(rounds)[:size]), axis=0)

    def _model(self) -> tuple[Floats, Floats | None]:
        named, pilot, covariates = (
            self.scenario.predictors,
            self.study.pilot,
            self.study.design.covariates,
        )
        if not named and pilot and pilot.response is not None and self.scenario.effect is not None:
            slopes, residuals = pilot.fit()
            enough = len(residuals) >= 30 + len(slopes)
            return slopes, residuals if self.scenario.sd and enough else None
        weights = [named.get(c.name, 0) if named else 1 for c in covariates for _ in range(c.width)]
        return np.array(weights, np.float64), None

    def _prognosis(self) -> Floats:
        """With variance 1, shared out between and within strata as the two R² say."""
        score = (standardize(self.coded) @ self._slopes)[:, None]
        within = centred(score, strata_of(CodedCohort(self.study.design, self.coded)))
        between = score - within if self.scenario.strata_r2 else 0 * score
        parts = standardize(np.hstack([within, between]))
        mixed = parts @ np.sqrt([self.scenario.r2, self.scenario.strata_r2])
        return standardize(mixed[:, None])[:, 0] * math.sqrt(len(mixed) - 1)

    def _cluster_sizes(self) -> Ints:
        mean, spread = self.scenario.cluster_size or 1, math.log1p(self.scenario.cluster_cv**2)
        sizes = mean * self._random.lognormal(-spread / 2, math.sqrt(spread), len(self.coded))
        return np.maximum(1, np.floor(sizes + self._random.random(len(sizes)))).astype(np.int64)

    def _grid(self, loading: float) -> Floats:
        return loading * self._scores[:, None] + math.sqrt(1 - loading**2) * _NOISES

    def _calibrate(self) -> tuple[float, float]:
        """The loading that gives the R² of Branson's (3), which mixes the slopes of both arms."""
        scenario, share = self.scenario, float(self.study.design.share)
        reliable = 1 if scenario.icc is None else scenario.icc / scenario.cluster_variance
        if not self.explained or not self._scores.any() or not reliable:
            return 0.0, 0.0
        mix, steps = np.array([1 - share, share]), (np.arange(2000) + 0.5) / 2000
        if scenario.sd:
            most = float(reliable * (mix @ scenario.sd) ** 2 / (mix @ np.square(scenario.sd)))
            loading = min(_MOST_LOADING, math.sqrt(self.explained / most))
            return loading, loading**2 * most
        if scenario.risk:
            risks = (scenario.risk + (scenario.effect or 0), scenario.risk)
            responses = np.array([self._risks(steps, risk) for risk in risks])
        else:  # log-rank sums each event, less the pooled hazard so far
            hazards = np.array([scenario.effect or 1, 1])
            times = -np.log(steps) / hazards[:, None]
            responses = (times <= self._end) - (mix[::-1] @ hazards) * np.minimum(times, self._end)
        scale = float(self._scores.var() * (mix @ responses.var(axis=1))) or 1

        def reached(loading: float) -> float:
            grid = self._grid(loading)
            values = np.interp(_ranks(grid, np.sort(grid.ravel())), steps, mix @ responses)
            covariance = np.cov(self._scores, values.mean(axis=1), ddof=0)[0, 1]
            return float(reliable * covariance**2 / scale)

        if (most := reached(_MOST_LOADING)) <= self.explained:
            return _MOST_LOADING, most
        found = brentq(lambda x: reached(x) - self.explained, 0, _MOST_LOADING, xtol=1e-4)
        return float(found), self.explained


def synthetic(design: Design, size: int, random: np.random.Generator) -> Floats:
    """Independent covariates: normal once transformed, or with equally likely levels."""
    columns = []
    for covariate in design.covariates:
        if covariate.levels:
            levels = random.integers(len(covariate.levels), size=(size, 1))
            columns.append(1.0 * (levels == np.arange(1, len(covariate.levels))))
        elif design.clusters and design.clusters.size == covariate.name:  # it may weigh them
            columns.append(random.lognormal(0, 0.5, (size, 1)))
        else:
            columns.append(random.normal(size=(size, 1)))
    return np.hstack(columns)


def _ranks(values: Floats, ladder: Floats) -> Floats:
    """Uniform between 0 and 1, for values that are spread like the ladder's."""
    places = np.searchsorted(ladder, values) + np.searchsorted(ladder, values, side="right")
    return (places + 1) / (2 * len(ladder) + 2)
