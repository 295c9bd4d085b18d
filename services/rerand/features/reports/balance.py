"""How balanced the arms are, for the roles that may see it."""

import math
from dataclasses import dataclass

import numpy as np
from sqlalchemy import select

from rerand.core.access import TrialRequest
from rerand.core.permissions import Permission
from rerand.core.transactions import TrialTransaction
from rerand.db.tables.cohorts import Allocation, Assignment, Cohort, Subject
from rerand.errors import NotFound
from rerand.features.cohorts import queries
from rerand.features.cohorts.schemas import BalanceView
from rerand.stats.allocation.coding import code_subjects, standardize
from rerand.stats.allocation.record import read_draws
from rerand.stats.arms import FIRST_ARM

_PLOTTED_DRAWS = 1500


@dataclass(frozen=True)
class BalanceReport:
    cohorts: dict[int, BalanceView]
    chi_squared: bool
    """Whether the score is about χ² under plain randomization, with the rank as its mean."""
    differences: dict[str, float]
    """First arm less second, in standard deviations over everyone. Empty while an arm is."""
    chance: float
    """What plain randomization keeps such a difference within, 19 times in 20."""

    @property
    def latest(self) -> BalanceView:
        return self.cohorts[max(self.cohorts)]

    @property
    def largest(self) -> tuple[str, float]:
        return max(((name, abs(d)) for name, d in self.differences.items()), key=lambda p: p[1])


@dataclass(frozen=True)
class Draws:
    balance: BalanceView
    step: int
    """One draw in this many is listed."""
    numbers: list[int]
    distances: list[float]


def show_balance(trial_request: TrialRequest) -> BalanceReport | None:
    with trial_request.read(Permission.SEE_BALANCE) as transaction:
        if report := balance_of(transaction):
            transaction.disclose("balance")
        return report


def balance_of(transaction: TrialTransaction) -> BalanceReport | None:
    """None until a cohort is allocated."""
    transaction.require(Permission.SEE_BALANCE)
    design, session = transaction.design, transaction.session
    query = select(Allocation.cohort, Allocation.balance).filter_by(trial_id=transaction.trial.id)
    cohorts = {k: BalanceView(**b) for k, b in session.execute(query.order_by(Allocation.cohort))}
    if not cohorts:
        return None
    allocated = queries.subjects(transaction).join(Assignment).where(Subject.cohort <= max(cohorts))
    rows = session.execute(allocated.with_only_columns(Subject.covariates, Assignment.arm)).all()
    first = np.array([row.arm == FIRST_ARM for row in rows])
    differences, chance = {}, 0.0
    if first.any() and not first.all():
        z = standardize(code_subjects(design, [row.covariates for row in rows]))
        gaps = (z[first].mean(axis=0) - z[~first].mean(axis=0)) * math.sqrt(len(rows) - 1)
        differences = dict(zip(design.columns, gaps.tolist(), strict=True))
        chance = 1.96 * math.sqrt(1 / first.sum() + 1 / (~first).sum())
    whitened = design.is_mahalanobis or design.balance.distance == "per-cohort"
    return BalanceReport(cohorts, whitened, differences, chance)


def show_draws(trial_request: TrialRequest, *, number: int) -> Draws:
    with trial_request.read(Permission.SEE_BALANCE) as transaction:
        key = (transaction.trial.id, number)
        if (allocation := transaction.session.get(Allocation, key)) is None:
            raise NotFound("There is no such allocated cohort")
        balance, size = (
            BalanceView(**allocation.balance),
            transaction.session.get_one(Cohort, key).size,
        )
        transaction.disclose("draws", cohort=number)
    step, passed = math.ceil(balance.draws / _PLOTTED_DRAWS), 0
    distances: list[float] = []
    for records in queries.draw_blocks(trial_request.service.database, *key):
        block = read_draws(records, size)[1]
        distances += block[-passed % step :: step].tolist()
        passed += len(block)
    return Draws(balance, step, list(range(1, passed + 1, step)), distances)
