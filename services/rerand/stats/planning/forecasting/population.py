"""One batch's subjects: their covariates, and the outcomes that each arm would give them."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.special import ndtri

from rerand.stats.allocation.coding import CodedCohort, coded_cuts, standardize
from rerand.stats.allocation.distances import whitening
from rerand.stats.arrays import Arms, Floats, Ints
from rerand.stats.design import Design, Outcome
from rerand.stats.inference.trial_data import TrialData, event_code, stratum_numbers
from rerand.stats.planning.forecasting.outcome_model import OutcomeModel
from rerand.stats.planning.forecasting.scenario import Study
from rerand.stats.planning.sizing.expectation import refusal
from rerand.stats.planning.sizing.pilot import centred
from rerand.stats.replay.runs import Runs

_FEWEST_RESIDUALS = 30
"""Beyond its number of slopes, a pilot needs this many outcomes for its residuals to be reused."""
_CELLS_AT_ONCE = 2**18


@dataclass(frozen=True)
class OutcomeDraws:
    """All that is random in one trial's outcomes, the same under every design and effect."""

    latent: Floats
    """Each subject's latent value, as in `OutcomeModel`."""
    patients: Floats
    """In a trial of clusters, each patient's own draw."""
    missing: Floats
    """NaN for each outcome that is lost, and else 0. It is added to the outcomes."""


class Population:
    """Its random draws depend on the study's seed and the batch, and not on the design."""

    def __init__(self, study: Study, batch: int) -> None:
        self.study = study
        self.scenario = study.scenario
        self._random = np.random.default_rng(list(self.scenario.key("subjects", batch)))
        self.coded = self._covariates()
        self.slopes, self._pilot_residuals = self._slopes_and_residuals()
        self.prognosis = self._prognosis(self.slopes)
        self.owners: Ints = np.repeat(np.arange(study.subjects), self._cluster_sizes())

        # R² is that of the control and the arm that differs most from it.
        shares = study.design.shares
        arm, effect = study.farthest_arm
        share_of_pair = float(shares[arm] / (shares[arm] + shares[-1]))
        self.model = OutcomeModel(self.scenario.but(effect=effect), share_of_pair, self.prognosis)

    def check(self) -> None:
        """Refuse an R² that these covariates cannot reach."""
        reached = self.model.reached_r2
        if reached < self.model.wanted_r2 - 0.02:
            cause = f"These covariates can explain at most {reached:.2f} of such an outcome"
            raise refusal("r2", cause)

    def cohorts(self, design_name: str) -> list[CodedCohort]:
        """The subjects, in the cohorts of one of the study's designs."""
        design = self.study.designs[design_name]
        edges = np.cumsum(self.study.sizes[design_name])[:-1]
        return [CodedCohort(design, coded) for coded in np.split(self.coded, edges)]

    def mean_mahalanobis(self, arms: Arms) -> float:
        """The mean final M between the arms of some runs.

        It is on one scale for every design, whatever its own distance and its slots.
        """
        design = self.study.design
        columns = design.column_indices(design.balanced_or_stratified)
        standardized = standardize(self.coded[:, columns])
        whitened = standardized @ whitening(standardized)
        with_count = np.column_stack([whitened, np.ones(len(whitened))])

        total = 0.0
        for piece in np.array_split(arms, 1 + arms.size // _CELLS_AT_ONCE):
            sums = np.array([(piece == arm) @ with_count for arm in range(len(design.arms) - 1)])
            last_sums = with_count.sum(axis=0) - sums.sum(axis=0)
            sums = np.concatenate([sums, last_sums[None]])
            squared_lengths = (sums[..., :-1] ** 2).sum(axis=2)
            total += (squared_lengths / np.maximum(1, sums[..., -1])).sum()
        return float(total * (len(whitened) - 1) / len(arms))

    def noise(self, shape: tuple[int, ...], random: np.random.Generator) -> Floats:
        """The part of latent values that no covariate explains: normal, or as in the pilot."""
        if self._pilot_residuals is None:
            return random.normal(size=shape)
        return random.choice(self._pilot_residuals, shape)

    def draw_outcomes(self) -> OutcomeDraws:
        random = self._random
        subjects = len(self.coded)
        patients = len(self.owners)
        noise = self.noise((subjects,), random)
        lost = random.random(patients) < self.scenario.dropout
        own_draws = random.random(patients) if self.scenario.risk else random.normal(size=patients)
        return OutcomeDraws(
            latent=self.model.latent(self.prognosis, noise),
            patients=own_draws,
            missing=np.where(lost, np.nan, 0),
        )

    def records(
        self, draws: OutcomeDraws, arms: Arms, arm_effects: Sequence[float], *, equal_sds: bool
    ) -> dict[str, Floats]:
        """The outcome's columns. With `equal_sds`, the arms differ by their effects alone."""
        scenario = self.scenario
        outcome = self.study.design.outcomes[0]
        effects = np.take(arm_effects, arms)
        if scenario.sd:
            sds = scenario.sd[1] if equal_sds else self.sds(arms)[self.owners]
            values = sds * self._standardized_outcomes(draws) + effects[self.owners]
            return {outcome.name: values + draws.missing}

        ranks = self.model.ranks(draws.latent)
        if scenario.risk:
            risks = self.model.risks(ranks, scenario.risk + effects)
            had_event = draws.patients < risks[self.owners]
            return {outcome.name: had_event + draws.missing}
        return self._censored(outcome, -np.log(ranks) / effects, draws.missing)

    def trial_data(
        self, design: Design, runs: Runs, arms: Arms, records: dict[str, Floats]
    ) -> TrialData:
        """A finished trial of these subjects, under the design that gave these runs."""
        return TrialData(
            design=design,
            cohorts=len(runs.budgets),
            arms=arms,
            coded=self.coded,
            groups=runs.groups,
            withdrawn=np.zeros(len(arms), bool),
            owners=self.owners,
            records=records,
        )

    def sds(self, arms: Arms) -> Floats:
        """A continuous outcome's SD in each of these arms. The second one is the control's."""
        treated, control = self.scenario.sd or (1, 1)
        return np.where(arms == len(self.study.design.arms) - 1, control, treated)

    def _standardized_outcomes(self, draws: OutcomeDraws) -> Floats:
        """Each patient's continuous outcome: their cluster's part, and their own."""
        icc = 1 if self.scenario.icc is None else self.scenario.icc
        return math.sqrt(icc) * draws.latent[self.owners] + math.sqrt(1 - icc) * draws.patients

    def _censored(self, outcome: Outcome, times: Floats, missing: Floats) -> dict[str, Floats]:
        follow_up = self.model.follow_up
        event = event_code(outcome)
        censored = 1 if event == 0 else 0
        return {
            str(outcome.time): np.minimum(times, follow_up) + missing,
            str(outcome.event): np.where(times <= follow_up, event, censored) + missing,
        }

    def _covariates(self) -> Floats:
        subjects = self.study.subjects
        pilot = self.study.pilot
        if pilot is None:
            design = self.study.design
            return _spread_over_cuts(design, synthetic(design, subjects, self._random))
        if self.scenario.as_given:
            return pilot.coded

        # Every row of the pilot is used once before any is used again.
        rounds = math.ceil(subjects / len(pilot.coded))
        shuffles = [self._random.permutation(len(pilot.coded)) for _ in range(rounds)]
        rows = np.concatenate(shuffles)[:subjects]
        return pilot.coded.take(self._random.permutation(rows), axis=0)

    def _slopes_and_residuals(self) -> tuple[Floats, Floats | None]:
        """The slopes are as named, or else the pilot's, or else all equal."""
        predictors = self.scenario.predictors
        pilot = self.study.pilot
        simulates_outcome = self.scenario.effect is not None
        if not predictors and simulates_outcome and pilot and pilot.response is not None:
            slopes, residuals = pilot.fit()
            if self.scenario.sd and len(residuals) >= _FEWEST_RESIDUALS + len(slopes):
                return slopes, residuals
            return slopes, None

        by_column = []
        for covariate in self.study.design.covariates:
            slope = predictors.get(covariate.name, 0) if predictors else 1
            by_column += [slope] * covariate.width
        return np.array(by_column, np.float64), None

    def _prognosis(self, slopes: Floats) -> Floats:
        """It has variance 1, shared out between and within strata as the two R² say."""
        score = (standardize(self.coded) @ slopes)[:, None]
        within = centred(score, stratum_numbers(CodedCohort(self.study.design, self.coded)))
        between = score - within if self.scenario.strata_r2 else np.zeros_like(score)
        parts = standardize(np.hstack([within, between]))
        mixed = parts @ np.sqrt([self.scenario.r2, self.scenario.strata_r2])
        return standardize(mixed[:, None])[:, 0] * math.sqrt(len(mixed) - 1)

    def _cluster_sizes(self) -> Ints:
        """They are log-normal, and rounded at random so that their mean holds."""
        clusters = len(self.coded)
        mean = self.scenario.cluster_size or 1
        log_variance = math.log1p(self.scenario.cluster_cv**2)
        sizes = mean * self._random.lognormal(-log_variance / 2, math.sqrt(log_variance), clusters)
        rounded = np.floor(sizes + self._random.random(clusters))
        return np.maximum(1, rounded).astype(np.int64)


def synthetic(design: Design, size: int, random: np.random.Generator) -> Floats:
    """Independent covariates: normal once transformed, or with equally likely levels."""
    columns = []
    for covariate in design.covariates:
        if covariate.levels:
            levels = random.integers(len(covariate.levels), size=(size, 1))
            indicators = levels == np.arange(1, len(covariate.levels))
            columns.append(indicators.astype(np.float64))
        elif design.clusters and design.clusters.size == covariate.name:
            # It may serve as the clusters' weights, so it must be positive.
            columns.append(random.lognormal(0, 0.5, (size, 1)))
        else:
            columns.append(random.normal(size=(size, 1)))
    return np.hstack(columns)


def _spread_over_cuts(design: Design, coded: Floats) -> Floats:
    """Move and scale normal covariates, so that any cuts make levels of about equal size."""
    for covariate in design.covariates:
        is_cluster_size = design.clusters and design.clusters.size == covariate.name
        if not covariate.cuts or is_cluster_size:
            continue
        cuts = coded_cuts(covariate)
        scale = max(1, abs(cuts[0]))
        if len(cuts) > 1:
            highest_score = ndtri(len(cuts) / (len(cuts) + 1))
            scale = np.ptp(cuts) / (2 * highest_score)
        column = design.column_indices([covariate])
        coded[:, column] = (cuts[0] + cuts[-1]) / 2 + scale * coded[:, column]
    return coded
