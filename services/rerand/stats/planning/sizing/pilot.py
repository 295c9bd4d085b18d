"""Pilot data, and what they say about the outcome's spread and R²."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from pydantic import BaseModel, Field
from scipy.optimize import brentq
from scipy.special import betainc
from scipy.stats import nbinom

from rerand.stats.allocation.coding import CodedCohort, Columns, code_subjects, standardize
from rerand.stats.allocation.distances import whitening
from rerand.stats.arrays import Floats, Ints
from rerand.stats.design import Design
from rerand.stats.design.statistics import OutcomeType
from rerand.stats.inference.trial_data import event_code, stratum_numbers
from rerand.stats.planning.sizing.expectation import PARAMETER_OF_TYPE, refusal
from rerand.stats.planning.sizing.pilot_columns import checked_columns

_CONFIDENCE = 0.8
"""The confidence level of the cautious R²."""
_LEAST_FREEDOM = 5
"""The degrees of freedom that the regression must leave."""


class PilotEstimate(BaseModel):
    outcome: str
    subjects: int = Field(description="With an outcome")
    sd: float | None = None
    risk: float | None = None
    event_rate: float | None = None
    r2: float = Field(description="Adjusted for the number of covariates. Beside the strata's")
    strata_r2: float
    r2_cautious: float = Field(description="Its lower 80% confidence bound")
    r2_apparent: float = Field(description="Of the plain fit, which overfits")
    r2_cross_validated: float = Field(description="Leaving one out, which errs low")


@dataclass(frozen=True)
class Pilot:
    """Subjects like the trial's: their covariates and, if known, one outcome.

    Make one with `Pilot.of`. Then give it to `forecast`, or give its estimates to `power`.

    Attributes
    ----------
    design : Design
        The design whose covariates and outcome were read.
    coded : ndarray of shape (N, p)
        The coded covariates.
    outcome : str or None
        The outcome's name, if the data have it.
    response : ndarray of shape (N,) or None
        The outcome, with NaN where missing. For a time to event it is the martingale residuals,
        which the log-rank statistic sums.
    events : float or None
        For a time to event, the share of subjects who have one.
    remarks : tuple of str
        Remarks on how a file was read, and on values that look wrong.

    Methods
    -------
    of
        Read a pilot from columns of values.
    estimate
        The outcome's spread, and the share of its variance that the covariates explain.
    share_of_r2
        The share of R² that some of the covariates explain by themselves.
    fit
        The slopes and residuals of the outcome on the covariates.

    Notes
    -----
    The power of a balanced trial depends on R², the share of the outcome's variance that the
    covariates explain [1]_. A plain fit overstates it. With N outcomes, p coded covariates and no
    strata, `estimate` gives::

        R² = 1 − (1 − R²_plain)·(N − 1)/(N − 1 − p)

    References
    ----------
    .. [1] Branson, Li and Ding (2024). Power and sample size calculations for rerandomization.

    Examples
    --------
    >>> from rerand.stats import Design, Pilot
    >>> design = Design(
    ...     name="example",
    ...     edition=2,
    ...     arms=[{"name": "drug"}, {"name": "placebo"}],
    ...     planned_cohorts=[40, 40, 40],
    ...     covariates=[{"name": "age", "type": "continuous"}],
    ...     outcomes=[{"name": "pressure", "type": "continuous"}],
    ... )
    >>> columns = {
    ...     "age": [44, 47, 51, 55, 58, 60, 63, 67, 71, 76],
    ...     "pressure": [121, 135, 124, 138, 126, 142, 131, 149, 136, 147],
    ... }
    >>> estimate = Pilot.of(design, columns).estimate()
    >>> round(estimate.sd, 1), round(estimate.r2_apparent, 2), round(estimate.r2, 2)
    (9.5, 0.48, 0.42)
    """

    design: Design
    coded: Floats = field(repr=False)
    outcome: str | None = None
    response: Floats | None = field(default=None, repr=False)
    events: float | None = None
    remarks: tuple[str, ...] = ()

    @classmethod
    def of(
        cls, design: Design, columns: Columns, outcome: str | None = None, *, checked: bool = False
    ) -> "Pilot":
        """Read a pilot from columns of values.

        Parameters
        ----------
        design : Design
            It names the columns to read.
        columns : mapping or DataFrame
            The values by column name. The outcome may be absent.
        outcome : str, optional
            One of the design's outcomes. By default, the primary one.
        checked : bool, default False
            Whether the values have been through the design's spellings and codes already.

        Returns
        -------
        Pilot

        Raises
        ------
        ValueError
            If the data do not fit the design, naming each row and column.
        """
        chosen = design.outcome(outcome) if design.outcomes or outcome else None
        outcome_columns = []
        if chosen and any(column.name in columns for column in chosen.columns):
            outcome_columns = chosen.columns
        values = checked_columns(
            columns, [*design.covariates, *outcome_columns], check_values=not checked
        )
        rows = [dict(zip(values, row, strict=True)) for row in zip(*values.values(), strict=True)]
        coded = code_subjects(design, rows)
        if not chosen or not outcome_columns:
            return cls(design, coded)

        arrays = [np.array(values[column.name], np.float64) for column in outcome_columns]
        if chosen.type != "time-to-event":
            return cls(design, coded, chosen.name, response=arrays[0])

        times, codes = arrays
        known = ~np.isnan(times + codes)
        had_event = codes[known] == event_code(chosen)
        response = np.full(len(times), np.nan)
        response[known] = _martingale_residuals(times[known], had_event.astype(np.float64))
        event_share = had_event.sum() / max(1, len(had_event))
        return cls(design, coded, chosen.name, response, event_share)

    @property
    def kind(self) -> OutcomeType:
        return self.design.outcome(self.outcome).type

    def estimate(self) -> PilotEstimate:
        """Estimate the outcome's spread, and R² by the adjusted estimator.

        Balancing fits no slopes, so it gains the R² of the population's best line. The plain fit
        overstates that, and cross-validation, which also pays for the slopes, understates it.

        Returns
        -------
        PilotEstimate
            It has `sd`, `risk` or `event_rate`, with `r2` and `strata_r2`, as `power` takes them.
            `r2_cautious` is a lower 80% confidence bound.

        Raises
        ------
        ValueError
            If there are too few outcomes, or they do not vary.
        """
        y, x, strata = self._complete_cases()
        fit = _fit_within_strata(y, x, strata)
        strata_r2 = 0.0
        if strata.max() > 0:
            strata_r2 = float(np.clip(1 - fit.variance / y.var(ddof=1), 0, 0.98))

        def of_all_variance(r2_within_strata: float) -> float:
            return float(np.clip(r2_within_strata, 0, 0.99)) * (1 - strata_r2)

        return PilotEstimate(
            outcome=str(self.outcome),
            subjects=len(y),
            r2=of_all_variance(fit.adjusted_r2),
            strata_r2=strata_r2,
            r2_cautious=of_all_variance(_lower_bound(fit.apparent_r2, fit.rank, fit.freedom)),
            r2_apparent=fit.apparent_r2 * (1 - strata_r2),
            r2_cross_validated=of_all_variance(fit.cross_validated_r2),
            **{PARAMETER_OF_TYPE[self.kind]: self._spread(y)},
        )

    def share_of_r2(self, columns: Sequence[int]) -> float:
        """Find the share of the estimated R² that some covariates explain by themselves.

        Parameters
        ----------
        columns : sequence of int
            Their places among the coded covariates.

        Returns
        -------
        float
            From 0 to 1.
        """
        y, x, strata = self._complete_cases()
        whole = _fit_within_strata(y, x, strata).adjusted_r2
        if not columns or whole <= 0:
            return len(columns) / len(self.design.columns)
        part = _fit_within_strata(y, x[:, columns], strata).adjusted_r2
        return float(np.clip(part / whole, 0, 1))

    def fit(self) -> tuple[Floats, Floats]:
        """Regress the outcome on the covariates.

        Returns
        -------
        slopes : ndarray of shape (p,)
            One for each coded covariate, with all of them standardized to one scale.
        residuals : ndarray
            One for each subject with an outcome, scaled to a standard deviation of 1.
        """
        y, x, _ = self._complete_cases()
        slopes = np.linalg.lstsq(x, y - y.mean(), rcond=1e-7)[0]
        residuals = y - y.mean() - x @ slopes
        return slopes, residuals / (residuals.std() or 1)

    def _spread(self, y: Floats) -> float | None:
        """The standard deviation, the risk or the share with an event, as suits the outcome."""
        if self.kind == "continuous":
            return math.sqrt(y.var(ddof=1))
        if self.kind == "binary":
            return float(y.mean())
        return self.events

    def _complete_cases(self) -> tuple[Floats, Floats, Ints]:
        """The outcome, standardized covariates and stratum of each subject with an outcome."""
        if self.response is None:
            raise refusal("pilot", "Has no column for the design's outcome, so it cannot tell R²")
        known = ~np.isnan(self.response)
        if len(np.unique(self.response[known])) < 2:
            raise refusal("pilot", "Its outcome does not vary")
        coded = self.coded[known]
        strata = stratum_numbers(CodedCohort(self.design, coded))
        return self.response[known], standardize(coded), strata


def with_pilot(given: Mapping[str, Any], pilot: Pilot | None) -> dict[str, Any]:
    """The given parameters, with the pilot's estimates for those that are not given."""
    if pilot is None or pilot.response is None:
        return dict(given)
    wanted = set()
    if "r2" not in given:
        wanted |= {"r2", "strata_r2"}
    # A pilot's row is a cluster's mean, so it cannot tell the spread among patients.
    if not given.keys() & {*PARAMETER_OF_TYPE.values(), "cluster_size"}:
        wanted.add(PARAMETER_OF_TYPE[pilot.kind])
    if not wanted:
        return dict(given)
    return pilot.estimate().model_dump(include=wanted) | dict(given)


def centred(columns: Floats, strata: Ints) -> Floats:
    """The columns less each stratum's mean. One that is constant in each becomes exactly 0."""
    sums = np.zeros((strata.max() + 1, columns.shape[1]))
    np.add.at(sums, strata, columns)
    means = sums / np.bincount(strata)[:, None]
    deviations: Floats = columns - means[strata]
    varies = np.abs(deviations).max(axis=0) > 1e-12 * np.abs(columns).max(axis=0)
    deviations *= varies
    return deviations


@dataclass(frozen=True)
class _FitWithinStrata:
    """A regression of the outcome on the covariates. Each R² is a share of `variance`."""

    variance: float
    """The outcome's variance within strata."""
    rank: int
    freedom: int
    apparent_r2: float
    adjusted_r2: float
    cross_validated_r2: float


def _fit_within_strata(y: Floats, x: Floats, strata: Ints) -> _FitWithinStrata:
    size = len(y)
    x_within = centred(x, strata)
    basis = x_within @ whitening(x_within)
    rank = basis.shape[1]
    freedom_before_fit = size - (int(strata.max()) + 1)
    freedom = freedom_before_fit - rank
    if freedom < _LEAST_FREEDOM:
        needed = size - freedom + _LEAST_FREEDOM
        raise refusal("pilot", f"{size} outcomes are too few to estimate R². It takes {needed}")

    y_within = centred(y[:, None], strata)[:, 0]
    residuals = y_within - basis @ (basis.T @ y_within)
    total_squares = y_within @ y_within
    variance = total_squares / freedom_before_fit

    # A subject who is fitted exactly is predicted by the overall mean once left out.
    leverage = 1 / np.bincount(strata)[strata] + (basis**2).sum(axis=1)
    left_out_errors = np.where(
        leverage < 1 - 1e-8, residuals / np.maximum(1 - leverage, 1e-8), y - y.mean()
    )

    apparent = 0.0
    cross_validated = 0.0
    if variance:
        apparent = float(1 - residuals @ residuals / total_squares)
        cross_validated = float(1 - np.mean(left_out_errors**2) / variance)
    adjusted = 1 - (1 - apparent) * freedom_before_fit / freedom
    return _FitWithinStrata(float(variance), rank, freedom, apparent, adjusted, cross_validated)


def _martingale_residuals(times: Floats, events: Floats) -> Floats:
    """Each event, less the Nelson–Aalen hazard up to that subject's time."""
    distinct_times, positions = np.unique(times, return_inverse=True)
    at_risk = len(times) - np.searchsorted(np.sort(times), distinct_times)
    cumulative_hazard = np.cumsum(np.bincount(positions, events) / at_risk)
    return events - cumulative_hazard[positions]


def _lower_bound(apparent: float, rank: int, freedom: int) -> float:
    """With normal data the fitted R² is a negative-binomial mixture of betas. This inverts it."""
    grid = (np.arange(200) + 0.5) / 200

    def excess(r2: float) -> float:
        """The chance of a fit no better than the pilot's, less the confidence level."""
        counts = nbinom.ppf(grid, (rank + freedom) / 2, 1 - r2) if r2 else np.zeros(1)
        chance = betainc(rank / 2 + counts, freedom / 2, apparent).mean()
        return float(chance) - _CONFIDENCE

    if not rank or not excess(0) > 0:
        return 0.0
    if excess(0.99) >= 0:
        return 0.99
    return float(brentq(excess, 0, 0.99, xtol=1e-5))
