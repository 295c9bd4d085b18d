"""A test statistic for many trials in many runs at once, by matrix products.

Every function answers a table with a row for each trial and a column for each run. Along a row it
puts the runs in the order that the statistic of the same name in `inference.statistics` does,
except where its docstring says otherwise. A statistic that is not in `_BULK` goes through the real
test one trial at a time, which is slower.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from rerand.stats.allocation.coding import standardize
from rerand.stats.arrays import Floats, Ints
from rerand.stats.inference import randomization_test
from rerand.stats.planning.sizing.pilot import centred

_SHRINKAGES = np.append(0, np.geomspace(1e-2, 1e5, 57))
"""The values of g that shrunk ANCOVA tries, for covariates of length 1."""
_LARGE_ARM = 10
"""With this many outcomes for each coefficient in each arm, Lin's takes its large-sample form."""
_CELLS_AT_ONCE = 2**18


@dataclass(frozen=True)
class Regressors:
    """What an analysis knows of the subjects who have an outcome."""

    covariates: Floats
    strata: Ints | None = None
    pairs: Ints | None = None
    weights: Floats | None = None

    @cached_property
    def decomposition(self) -> tuple[Floats, Floats]:
        """An orthonormal basis of the covariates within strata, and its squared singular values."""
        within = self.centre(standardize(self.covariates).T).T
        basis, lengths, _ = np.linalg.svd(within, full_matrices=False)
        varies = lengths > 1e-7
        return basis[:, varies], lengths[varies] ** 2

    @property
    def freedom(self) -> int:
        """The degrees of freedom that the strata's means leave."""
        means = 1 if self.strata is None else len(np.unique(self.strata))
        return len(self.covariates) - means

    def centre(self, rows: Floats) -> Floats:
        """Each row less its mean in each stratum."""
        if self.strata is None:
            return rows - rows.mean(axis=1, keepdims=True)
        _, numbers = np.unique(self.strata, return_inverse=True)
        return centred(rows.T, numbers).T

    def residuals(self, rows: Floats) -> Floats:
        """What the strata and the covariates leave of each row."""
        basis, _ = self.decomposition
        within = self.centre(rows)
        return within - within @ basis @ basis.T


@dataclass(frozen=True)
class ManyTrials:
    """Trials on the same subjects. Trial i has the assignment of run i."""

    y: Floats
    """(trials, subjects)"""
    events: Floats | None
    assignments: Floats
    """(runs, subjects)"""
    regressors: Regressors


def bulk_values(statistic: str, trials: ManyTrials) -> Floats:
    """The statistic of each trial in each run. A trial that cannot be tested has only zeros."""
    if trials.y.shape[1] < 2:
        return _untestable(trials)
    if statistic in _BULK and trials.regressors.weights is None:
        return _BULK[statistic](trials)
    return one_at_a_time(statistic, trials)


def has_bulk_form(statistic: str) -> bool:
    return statistic in _BULK


def one_at_a_time(statistic: str, trials: ManyTrials) -> Floats:
    """The same table from the real test."""
    values = _untestable(trials)
    regressors = trials.regressors
    assignments = trials.assignments.astype(np.int8)
    for trial, y in enumerate(trials.y):
        try:
            result = randomization_test(
                y,
                assignments[trial],
                assignments,
                statistic=statistic,
                events=None if trials.events is None else trials.events[trial],
                covariates=regressors.covariates,
                strata=regressors.strata,
                pairs=regressors.pairs,
                weights=regressors.weights,
            )
        except ValueError:
            continue
        values[trial] = result.null_distribution / result.measure.unit
    return values


def _difference(trials: ManyTrials) -> Floats:
    first, second = _mean_weights(trials.assignments)
    return _unit_rows(trials.y - trials.y[:, :1]) @ (first - second).T


def _studentized(trials: ManyTrials) -> Floats:
    """With strata, it pools the variances where the real one keeps each stratum's and arm's."""
    regressors = trials.regressors
    groups = regressors.strata if regressors.pairs is None else regressors.pairs
    if groups is not None:
        only_groups = Regressors(regressors.covariates[:, :0], groups)
        return _ancova(replace(trials, regressors=only_groups))

    y = _unit_rows(regressors.centre(trials.y))
    squares = y * y
    means = []
    variance = np.zeros((len(y), len(trials.assignments)))
    for weights in _mean_weights(trials.assignments):
        mean = y @ weights.T
        freedom = np.maximum(1, np.count_nonzero(weights, axis=1) - 1)
        variance += (squares @ weights.T - mean * mean) / freedom
        means.append(mean)
    return _over_root(means[0] - means[1], variance)


def _ancova(trials: ManyTrials) -> Floats:
    """The partial correlation of outcome and arm, with which the arm's t rises."""
    y = trials.regressors.residuals(_unit_rows(trials.y - trials.y[:, :1]))
    arms = trials.regressors.residuals(trials.assignments)
    return y @ _over_root(arms, _squared_lengths(arms)).T


def _shrunk_ancova(trials: ManyTrials) -> Floats:
    """wᵀV⁻¹y/√(wᵀV⁻¹w), with each trial's g chosen from a grid."""
    regressors = trials.regressors
    basis, spreads = regressors.decomposition
    y = _unit_rows(regressors.centre(trials.y))
    arms = regressors.centre(trials.assignments)
    y_along = y @ basis
    arms_along = arms @ basis

    # For each g, the share of the fit along each direction that V⁻¹ takes off.
    inflations = 1 + _SHRINKAGES[:, None] * spreads
    shares = 1 - 1 / inflations
    left_over = np.maximum(1 - y_along**2 @ shares.T, 1e-300)
    deviances = regressors.freedom * np.log(left_over) + np.log(inflations).sum(axis=1)
    chosen = shares[deviances.argmin(axis=1)]

    products = (y - (chosen * y_along) @ basis.T) @ arms.T
    return _over_root(products, _squared_lengths(arms).T - chosen @ (arms_along**2).T)


def _adjusted(trials: ManyTrials) -> Floats:
    """Lin's regression with HC2. In a large trial, it studentizes one regression's residuals."""
    unstratified = Regressors(trials.regressors.covariates)
    basis, _ = unstratified.decomposition
    subjects, rank = basis.shape
    first_sizes = trials.assignments.sum(axis=1)
    smaller_arms = np.minimum(first_sizes, subjects - first_sizes)
    if smaller_arms.mean() >= _LARGE_ARM * (rank + 1):
        residuals = unstratified.residuals(trials.y)
        return _studentized(replace(trials, y=residuals, regressors=unstratified))

    x = np.column_stack([np.ones(subjects), basis * np.sqrt(subjects)])
    y = _unit_rows(unstratified.centre(trials.y))
    pieces = np.array_split(trials.assignments, 1 + y.size * len(first_sizes) // _CELLS_AT_ONCE)
    values = np.hstack([_lin(x, y, piece) for piece in pieces if len(piece)])
    can_be_fitted = smaller_arms[: len(y)] >= rank + 2
    return values * can_be_fitted[:, None]


def _lin(x: Floats, y: Floats, assignments: Floats) -> Floats:
    # These have a matrix for each run. Each arm has its own copy of the columns of x.
    in_first = assignments[:, :, None]
    both = np.concatenate([x * in_first, x * (1 - in_first)], axis=2)
    gram = both.mT @ both + 1e-8 * np.eye(both.shape[2])
    solver = np.linalg.solve(gram, both.mT)

    contrasts = solver[:, 0] - solver[:, x.shape[1]]
    leverages = (both * solver.mT).sum(axis=2)
    hc2_weights = contrasts**2 / np.maximum(1 - leverages, 1e-8)
    residuals = y.T - both @ (solver @ y.T)
    variances = (hc2_weights[:, None] @ residuals**2)[:, 0]
    return _over_root(y @ contrasts.T, variances.T)


def _log_rank(trials: ManyTrials) -> Floats:
    """Observed less expected events, over their variance under permutation."""
    scores = _log_rank_scores(trials.y, trials.events, strata=None)
    nothing = Regressors(trials.regressors.covariates[:, :0])
    return _ancova(replace(trials, y=scores, regressors=nothing))


def _adjusted_log_rank(trials: ManyTrials) -> Floats:
    """ANCOVA of the log-rank scores, which the real one approaches in a large trial."""
    scores = _log_rank_scores(trials.y, trials.events, trials.regressors.strata)
    return _ancova(replace(trials, y=scores))


_BULK: dict[str, Callable[[ManyTrials], Floats]] = {
    "difference": _difference,
    "studentized": _studentized,
    "ancova": _ancova,
    "shrunk-ancova": _shrunk_ancova,
    "adjusted": _adjusted,
    "log-rank": _log_rank,
    "adjusted-log-rank": _adjusted_log_rank,
}


def _log_rank_scores(times: Floats, events: Floats | None, strata: Ints | None) -> Floats:
    """Each event, less its stratum's Nelson–Aalen hazard so far. No two events share a time."""
    assert events is not None
    if strata is None:
        strata = np.zeros(times.shape[1], np.int64)
    scores = np.empty(times.shape)
    trial_numbers = np.arange(len(times))[:, None]
    for stratum in np.unique(strata):
        members = np.flatnonzero(strata == stratum)
        earliest_first = members[times[:, members].argsort(axis=1)]
        sorted_events = events[trial_numbers, earliest_first]
        at_risk = np.arange(len(members), 0, -1)
        hazards = (sorted_events / at_risk).cumsum(axis=1)
        scores[trial_numbers, earliest_first] = sorted_events - hazards
    return scores


def _mean_weights(assignments: Floats) -> tuple[Floats, Floats]:
    """For each arm, the weights that give its mean in each run. They are 0 if an arm is empty."""
    first_sizes = assignments.sum(axis=1, keepdims=True)
    second_sizes = assignments.shape[1] - first_sizes
    has_both_arms = (first_sizes > 0) & (second_sizes > 0)
    first = assignments * (has_both_arms / np.maximum(1, first_sizes))
    second = (1 - assignments) * (has_both_arms / np.maximum(1, second_sizes))
    return first, second


def _squared_lengths(rows: Floats) -> Floats:
    lengths: Floats = np.einsum("rn,rn->r", rows, rows)
    return lengths[:, None]


def _unit_rows(rows: Floats) -> Floats:
    """Each row with length 1, so that the outcome's units do not matter."""
    lengths = np.sqrt(_squared_lengths(rows))
    return rows / np.where(lengths > 0, lengths, 1)


def _over_root(values: Floats, variances: Floats) -> Floats:
    """A variance that is 0 but for rounding counts as a tiny one."""
    ratios: Floats = values / np.sqrt(np.maximum(variances, 1e-12))
    return ratios


def _untestable(trials: ManyTrials) -> Floats:
    return np.zeros((len(trials.y), len(trials.assignments)))
