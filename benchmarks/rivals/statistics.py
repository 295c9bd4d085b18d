"""The tests that a statistician would choose from, for many trials at once.

Trial i has the assignment of run i, and the other runs are its reference set. Each statistic is a
table with a row for each trial and a column for each run. Times to event must have no ties.
"""

from functools import cached_property

import numpy as np
from numpy.typing import NDArray
from scipy.special import expit

G = np.geomspace(1e-4, 1e6, 300)
FEWEST_FOR_YE = 100
"""With fewer subjects, the adjusted log-rank test has less power than the shrunk scores."""


def pvalues(table: NDArray) -> NDArray:
    observed = np.diag(table)[:, None]
    greater = (table >= observed - 1e-10).mean(axis=1)
    less = (table <= observed + 1e-10).mean(axis=1)
    return np.minimum(1, 2 * np.minimum(greater, less))


class Tests:
    """For one set of subjects and of runs."""

    def __init__(self, x: NDArray, assignments: NDArray) -> None:
        centred = x - x.mean(axis=0)
        lengths = np.linalg.norm(centred, axis=0)
        standardized = centred[:, lengths > 0] / lengths[lengths > 0]
        basis, singular_values, _ = np.linalg.svd(standardized, full_matrices=False)
        kept = singular_values > 1e-7
        self.basis = basis[:, kept]
        self.spreads = singular_values[kept] ** 2
        self.x = self.basis * singular_values[kept]
        self.w = assignments
        self.subjects = len(x)

    def continuous(self, y: NDArray) -> dict[str, NDArray]:
        taken, _ = self._shrinkage(y)
        return {
            "unadjusted": self._linear(y, np.zeros(taken.shape)),
            "ancova": self._linear(y, np.ones(taken.shape)),
            "shrunk-ancova": self._linear(y, taken),
        }

    def binary(self, y: NDArray) -> dict[str, NDArray]:
        _, penalties = self._shrinkage(y)
        return self.continuous(y) | {"logistic": self._logistic(y, penalties)}

    def time_to_event(self, times: NDArray, events: NDArray) -> dict[str, NDArray]:
        """Each trial's subjects are put in order, from the one followed longest."""
        orders = np.argsort(-times, axis=1)
        ordered_events = np.take_along_axis(events, orders, axis=1)
        scores = np.empty(times.shape)
        expected = _from_the_end(ordered_events / self._at_risk)
        np.put_along_axis(scores, orders, ordered_events - expected, axis=1)
        taken, penalties = self._shrinkage(scores)
        tables = {
            "unadjusted": self._linear(scores, np.zeros(taken.shape)),
            "shrunk log-rank scores": self._linear(scores, taken),
            "cox": self._cox(orders, ordered_events, penalties),
        }
        if self.subjects >= FEWEST_FOR_YE:
            tables["adjusted-log-rank"] = self._adjusted_log_rank(orders, ordered_events)
        return tables

    @property
    def _at_risk(self) -> NDArray:
        return np.arange(1, self.subjects + 1, dtype=np.float32)

    def _shrinkage(self, y: NDArray) -> tuple[NDArray, NDArray]:
        """Each trial's share of the fit that is taken off, and its ridge penalty."""
        y = y - y.mean(axis=1, keepdims=True)
        taken = 1 - 1 / (1 + G[:, None] * self.spreads)
        left = (y**2).sum(axis=1, keepdims=True) - (y @ self.basis) ** 2 @ taken.T + 1e-300
        deviances = (self.subjects - 1) * np.log(left) - np.log1p(-taken).sum(axis=1)
        best = deviances.argmin(axis=1)
        noise = left[np.arange(len(y)), best] / (self.subjects - 1)
        return taken[best], np.maximum(noise / G[best], 1 / (2.5**2 * self.subjects))

    def _linear(self, y: NDArray, taken: NDArray) -> NDArray:
        w = self.w - self.w.mean(axis=1, keepdims=True)
        w_along = w @ self.basis
        products = y @ w.T - (taken * (y @ self.basis)) @ w_along.T
        return products / np.sqrt((w**2).sum(axis=1) - taken @ (w_along**2).T)

    def _logistic(self, y: NDArray, penalties: NDArray) -> NDArray:
        x = np.column_stack([np.ones(self.subjects), self.x])
        ridge = penalties[:, None] * np.append(1e-9, np.ones(len(self.spreads)))
        coefficients = np.zeros(ridge.shape)
        for _ in range(9):
            risks = expit(coefficients @ x.T)
            weighted = (risks * (1 - risks))[:, :, None] * x
            inverse = np.linalg.inv(x.T @ weighted + ridge[:, None] * np.eye(x.shape[1]))
            gradient = (y - risks) @ x - ridge * coefficients
            coefficients += (inverse @ gradient[..., None])[..., 0]
        shared = self.w @ weighted
        information = shared[..., 0] - ((shared @ inverse) * shared).sum(axis=2)
        return (y - risks) @ self.w.T / np.sqrt(np.maximum(information, 1e-12))

    def _cox(self, orders: NDArray, events: NDArray, penalties: NDArray) -> NDArray:
        x = self.x[orders]
        ridge = penalties[:, None, None] * np.eye(x.shape[2])
        slopes = np.zeros((len(x), x.shape[2], 1))
        for _ in range(50):
            log_hazards = x @ slopes
            hazards = np.exp(np.maximum(log_hazards - log_hazards.max(axis=1, keepdims=True), -200))
            totals = hazards.cumsum(axis=1)
            baseline = events[..., None] / totals
            expected = hazards * _from_the_end(baseline)
            means = (hazards * x).cumsum(axis=1) / totals
            centred = expected * x - hazards * _from_the_end(baseline * means)
            inverse = np.linalg.inv(x.mT @ centred + ridge)
            step = inverse @ (x.mT @ (events[..., None] - expected) - ridge @ slopes)

            # With a rare and strong covariate, Newton's full step would overshoot.
            largest_change = np.abs(x @ step).max(axis=1, keepdims=True)
            if largest_change.max() < 1e-3:
                break
            slopes += step / np.maximum(1, largest_change / 2)

        table = np.empty((len(x), len(self.w)))
        for trial, order in enumerate(orders):
            w = self._by_subject[order]
            has_event = events[trial] == 1
            weights = self._risk_sets[has_event] * (hazards[trial].T / totals[trial, has_event])
            shares = weights.astype(np.float32) @ w
            shared = centred[trial].T @ w
            explained = (inverse[trial] @ shared * shared).sum(axis=0)
            information = (shares * (1 - shares)).sum(axis=0) - explained
            excess = (events[trial] - expected[trial, :, 0]) @ w
            table[trial] = excess / np.sqrt(np.maximum(information, 1e-12))
        return table

    def _adjusted_log_rank(self, orders: NDArray, events: NDArray) -> NDArray:
        first_shares = self.w.mean(axis=1)
        imbalance = self.w @ self.basis
        basis = self.basis.astype(np.float32)
        table = np.empty((len(orders), len(self.w)))
        for trial, order in enumerate(orders):
            w = self._by_subject[order]
            has_event = events[trial] == 1
            at_risk = self._risk_sets[has_event]
            shares = (at_risk / self._at_risk[has_event, None]) @ w

            # Each subject's observed less expected events, with a column for each event time.
            own_event = np.eye(self.subjects, dtype=np.float32)[has_event]
            excesses = (own_event - at_risk / self._at_risk[has_event, None]).T
            first_o = w * (excesses @ (1 - shares))
            second_o = (1 - w) * (excesses @ shares)
            excess = first_o.sum(axis=0) - second_o.sum(axis=0)

            slopes = np.zeros(imbalance.shape)
            for o, (means, inverse) in zip((first_o, second_o), self._arms, strict=True):
                products = o.T @ basis[order] - means * o.sum(axis=0)[:, None]
                slopes += np.einsum("rij,rj->ri", inverse, products)
            variance = (shares * (1 - shares)).sum(axis=0)
            fitted_variance = (slopes**2).sum(axis=1) / (self.subjects - 1)
            explained = self.subjects * first_shares * (1 - first_shares) * fitted_variance
            deviation = np.sqrt(np.maximum(variance - explained, 0.05 * variance + 1e-30))
            table[trial] = (excess - (imbalance * slopes).sum(axis=1)) / deviation
        return table

    @cached_property
    def _risk_sets(self) -> NDArray:
        """Row i has a 1 for each subject who is at risk at subject i's time."""
        return np.tri(self.subjects, dtype=np.float32)

    @cached_property
    def _by_subject(self) -> NDArray:
        """Single precision halves the time of the loops over trials."""
        return np.ascontiguousarray(self.w.T, np.float32)

    @cached_property
    def _arms(self) -> list[tuple[NDArray, NDArray]]:
        """For each arm, every run's means of the covariates and the inverse of their scatter."""
        arms = []
        for in_arm in (self.w, 1 - self.w):
            means = in_arm @ self.basis / in_arm.sum(axis=1, keepdims=True)
            centred = (self.basis - means[:, None]) * in_arm[..., None]
            arms.append((means, np.linalg.pinv(centred.mT @ centred, 1e-10, hermitian=True)))
        return arms


def _from_the_end(values: NDArray) -> NDArray:
    """Sums from each place to the last, which is from a subject's own time back to the start."""
    return values[:, ::-1].cumsum(axis=1)[:, ::-1]
