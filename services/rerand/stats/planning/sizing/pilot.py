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

from rerand import limits
from rerand.faults import Fault, InputError
from rerand.stats.allocation.coding import CodedCohort, Columns, code_subjects, standardize
from rerand.stats.allocation.distances import whitening
from rerand.stats.arrays import Floats, Ints
from rerand.stats.design import Design
from rerand.stats.planning.sizing.expectation import KEYS, Kind, refusal
from rerand.stats.values.checking import covariate_value, outcome_value

CONFIDENCE = 0.8
"""Of the cautious R²."""
_SPARE = 5
"""Degrees of freedom that the regression must leave."""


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
    """Subjects like the trial's: their coded covariates and, if known, one outcome."""

    design: Design
    coded: Floats = field(repr=False)
    outcome: str | None = None
    response: Floats | None = field(default=None, repr=False)
    """NaN where missing. For a time to event, the martingale residuals, which log-rank sums."""
    events: float | None = None
    """The share with an event."""
    remarks: tuple[str, ...] = ()
    """On how its file was read, and on values that look wrong."""

    @classmethod
    def of(
        cls, design: Design, columns: Columns, outcome: str | None = None, *, checked: bool = False
    ) -> "Pilot":
        """From a mapping of column name to values, or a DataFrame. The outcome may be absent.

        Values that are `checked` have been through the design's spellings and codes already.
        """
        chosen = design.outcome(outcome) if design.outcomes or outcome else None
        wanted = chosen.columns if chosen and any(c.name in columns for c in chosen.columns) else []
        checks: list[tuple[Any, Any]] = [(covariate_value, c) for c in design.covariates]
        checks += [(outcome_value, column) for column in wanted]
        values = _checked(columns, [(_as_is if checked else check, c) for check, c in checks])
        rows = [dict(zip(values, row, strict=True)) for row in zip(*values.values(), strict=True)]
        coded = code_subjects(design, rows)
        if not chosen or not wanted:
            return cls(design, coded)
        y, *codes = (np.array(values[column.name], np.float64) for column in wanted)
        if not codes:
            return cls(design, coded, chosen.name, y)
        known, response = ~np.isnan(y + codes[0]), np.full(len(y), np.nan)
        happened = codes[0][known] == (1 if chosen.event_value is None else chosen.event_value)
        response[known] = _martingale(y[known], happened * 1.0)
        return cls(design, coded, chosen.name, response, happened.sum() / max(1, len(happened)))

    @property
    def kind(self) -> Kind:
        return self.design.outcome(self.outcome).type

    def estimate(self) -> PilotEstimate:
        """R² by the adjusted estimator.

        Balancing fits no slopes, so it gains the R² of the population's best line. The plain fit
        overstates that, and cross-validation, which also pays for the slopes, understates it.
        """
        y, x, strata = self._complete()
        size, groups = len(y), int(strata.max()) + 1
        within = centred(x, strata)
        basis = within @ whitening(within)
        if (free := size - groups - basis.shape[1]) < _SPARE:
            cause = f"{size} outcomes are too few to estimate R². It takes {size - free + _SPARE}"
            raise refusal("pilot", cause)
        own = centred(y[:, None], strata)[:, 0]
        residuals = own - basis @ (basis.T @ own)
        variance, inside, left = y.var(ddof=1), own @ own / (size - groups), residuals @ residuals
        strata_r2 = float(np.clip(1 - inside / variance, 0, 0.98)) if groups > 1 else 0.0
        apparent = float(1 - left / (own @ own)) if inside else 0.0
        leverage = 1 / np.bincount(strata)[strata] + (basis**2).sum(axis=1)
        held_out = np.where(
            leverage < 1 - 1e-8, residuals / np.maximum(1 - leverage, 1e-8), y - y.mean()
        )

        def share(partial: float) -> float:
            return float(np.clip(partial, 0, 0.99)) * (1 - strata_r2)

        spread = {"continuous": math.sqrt(variance), "binary": y.mean()}.get(self.kind, self.events)
        return PilotEstimate(
            outcome=str(self.outcome),
            subjects=size,
            r2=share(1 - (1 - apparent) * (size - groups) / free),
            strata_r2=strata_r2,
            r2_cautious=share(_lower_bound(apparent, basis.shape[1], free)),
            r2_apparent=apparent * (1 - strata_r2),
            r2_cross_validated=share(1 - np.mean(held_out**2) / inside if inside else 0),
            **{KEYS[self.kind]: spread},
        )

    def fit(self) -> tuple[Floats, Floats]:
        """The slope of each coded covariate, per SD, and the standardized residuals."""
        y, x, _ = self._complete()
        slopes = np.linalg.lstsq(x, y - y.mean(), rcond=1e-7)[0]
        residuals = y - y.mean() - x @ slopes
        return slopes, residuals / (residuals.std() or 1)

    def _complete(self) -> tuple[Floats, Floats, Ints]:
        if self.response is None:
            raise refusal("pilot", "Has no column for the design's outcome, so it cannot tell R²")
        known = ~np.isnan(self.response)
        if len(np.unique(self.response[known])) < 2:
            raise refusal("pilot", "Its outcome does not vary")
        coded = self.coded[known]
        return self.response[known], standardize(coded), strata_of(CodedCohort(self.design, coded))


def with_pilot(given: Mapping[str, Any], pilot: Pilot | None) -> dict[str, Any]:
    """The pilot's estimates, for whatever is not given."""
    if pilot is None or pilot.response is None:
        return dict(given)
    spread = KEYS[pilot.kind]
    wanted = set() if "r2" in given else {"r2", "strata_r2"}
    if not given.keys() & {*KEYS.values(), "cluster_size"}:  # a cluster's row is not a patient's
        wanted.add(spread)
    return (pilot.estimate().model_dump(include=wanted) if wanted else {}) | dict(given)


def strata_of(cohort: CodedCohort) -> Ints:
    slots: dict[tuple[str, ...], int] = {}
    return np.array([slots.setdefault(levels, len(slots)) for levels in cohort.strata()])


def centred(columns: Floats, strata: Ints) -> Floats:
    """Less each stratum's mean. A column that is constant within strata becomes exactly 0."""
    sums = np.zeros((strata.max() + 1, columns.shape[1]))
    np.add.at(sums, strata, columns)
    left: Floats = columns - (sums / np.bincount(strata)[:, None])[strata]
    left *= np.abs(left).max(axis=0) > 1e-12 * np.abs(columns).max(axis=0)
    return left


def _as_is(_: object, cell: Any) -> Any:
    return cell


def _checked(columns: Columns, checks: Sequence[tuple[Any, Any]]) -> dict[str, list[Any]]:
    summary, faults = "The pilot data do not fit the design", []
    if absent := [column.name for _, column in checks if column.name not in columns]:
        raise InputError(summary, [Fault("The column is missing", column=name) for name in absent])
    values: dict[str, list[Any]] = {}
    for check, column in checks:
        cells, found = columns[column.name], values.setdefault(column.name, [])
        if not isinstance(cells, list | tuple) and np.ndim(cells) != 1:
            raise InputError(summary, [Fault("Must be a list of values", column=column.name)])
        if not 2 <= len(cells) <= limits.TRIAL_SUBJECTS:
            raise refusal("pilot", f"Needs 2 to {limits.TRIAL_SUBJECTS:,} subjects")
        for row, cell in enumerate(cells.tolist() if hasattr(cells, "tolist") else cells, 1):
            try:
                missing = type(cell).__name__ == "NAType" or cell != cell
                found.append(check(column, None if missing else cell))
            except ValueError as cause:
                faults.append(Fault(str(cause), row, column.name))
    if faults:
        raise InputError(summary, sorted(faults, key=lambda f: f.row or 0)[: limits.FAULTS])
    if len({len(found) for found in values.values()}) > 1:
        raise refusal("pilot", "Its columns differ in length")
    return values


def _martingale(times: Floats, events: Floats) -> Floats:
    """Each event, less the Nelson–Aalen hazard up to that subject's time."""
    steps, places = np.unique(times, return_inverse=True)
    at_risk = len(times) - np.searchsorted(np.sort(times), steps)
    return events - np.cumsum(np.bincount(places, events) / at_risk)[places]


def _lower_bound(apparent: float, rank: int, free: int) -> float:
    """With normal data the fitted R² is a negative-binomial mixture of betas. This inverts it."""
    grid = (np.arange(200) + 0.5) / 200

    def excess(r2: float) -> float:
        counts = nbinom.ppf(grid, (rank + free) / 2, 1 - r2) if r2 else np.zeros(1)
        return float(betainc(rank / 2 + counts, free / 2, apparent).mean()) - CONFIDENCE

    if not rank or not excess(0) > 0:
        return 0.0
    return 0.99 if excess(0.99) >= 0 else float(brentq(excess, 0, 0.99, xtol=1e-5))
