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
from rerand.stats.arrays import Arms, Floats
from rerand.stats.design import Design

_PLOTTED_DRAWS = 1500
"""The most draws that a plot shows."""


@dataclass(frozen=True)
class ArmDifferences:
    """How far one arm is from the design's last arm."""

    arms: tuple[str, str]
    """The names of the two."""
    differences: dict[str, float]
    """The one's mean less the last's, by coded covariate, in standard deviations over everyone."""
    chance: float
    """Plain randomization keeps such a difference within this bound 19 times in 20."""

    @property
    def largest(self) -> tuple[str, float]:
        """The covariate in which the arms differ most, and the size of that difference."""
        covariate = max(self.differences, key=lambda name: abs(self.differences[name]))
        return covariate, abs(self.differences[covariate])


@dataclass(frozen=True)
class BalanceReport:
    cohorts: dict[int, BalanceView]
    """By the cohort's number."""
    chi_squared: bool
    """Whether the distance is about χ² under plain randomization, with the rank as its mean."""
    comparisons: list[ArmDifferences]
    """One for each arm but the last, once both have somebody."""

    @property
    def latest(self) -> BalanceView:
        return self.cohorts[max(self.cohorts)]


@dataclass(frozen=True)
class Draws:
    """A cohort's draws, thinned evenly to as many as a plot can show."""

    balance: BalanceView
    step: int
    """One draw in this many is listed."""
    numbers: list[int]
    distances: list[float]


def show_balance(trial_request: TrialRequest) -> BalanceReport | None:
    with trial_request.read(Permission.SEE_BALANCE) as transaction:
        report = balance_of(transaction)
        if report:
            transaction.disclose("balance")
        return report


def balance_of(transaction: TrialTransaction) -> BalanceReport | None:
    """None until a cohort is allocated. The caller must log that its reader saw the balance."""
    transaction.require(Permission.SEE_BALANCE)
    design = transaction.design
    cohorts = _balance_by_cohort(transaction)
    if not cohorts:
        return None

    allocated = (
        queries.subjects(transaction)
        .join(Assignment)
        .where(Subject.cohort <= max(cohorts))
        .with_only_columns(Subject.covariates, Assignment.arm)
    )
    subjects = transaction.session.execute(allocated).all()
    arms = np.array([subject.arm for subject in subjects])
    coded = code_subjects(design, [subject.covariates for subject in subjects])
    comparisons = compare_with_last_arm(design, arms, coded)

    chi_squared = design.is_mahalanobis or design.balance.distance == "per-cohort"
    return BalanceReport(cohorts, chi_squared, comparisons)


def compare_with_last_arm(design: Design, arms: Arms, coded: Floats) -> list[ArmDifferences]:
    """From each subject's arm and coded covariates."""
    standardized = standardize(coded)
    last_arm = len(design.arms) - 1
    last_rows = standardized[arms == last_arm]

    comparisons = []
    for arm in range(last_arm):
        rows = standardized[arms == arm]
        if not rows.size or not last_rows.size:
            continue
        # A standardized column has length 1, so its standard deviation is 1/√(n − 1).
        in_deviations = (rows.mean(axis=0) - last_rows.mean(axis=0)) * math.sqrt(len(arms) - 1)
        comparison = ArmDifferences(
            arms=(design.arm_name(arm), design.arm_name(last_arm)),
            differences=dict(zip(design.columns, in_deviations.tolist(), strict=True)),
            chance=1.96 * math.sqrt(1 / len(rows) + 1 / len(last_rows)),
        )
        comparisons.append(comparison)
    return comparisons


def _balance_by_cohort(transaction: TrialTransaction) -> dict[int, BalanceView]:
    query = (
        select(Allocation.cohort, Allocation.balance)
        .filter_by(trial_id=transaction.trial.id)
        .order_by(Allocation.cohort)
    )
    rows = transaction.session.execute(query)
    return {number: BalanceView(**balance) for number, balance in rows}


def show_draws(trial_request: TrialRequest, *, number: int) -> Draws:
    with trial_request.read(Permission.SEE_BALANCE) as transaction:
        trial_id = transaction.trial.id
        allocation = transaction.session.get(Allocation, (trial_id, number))
        if allocation is None:
            raise NotFound("There is no such allocated cohort")
        balance = BalanceView(**allocation.balance)
        cohort = transaction.session.get_one(Cohort, (trial_id, number))
        draws_codec = transaction.codec.draws(cohort.size, len(transaction.design.slots))
        transaction.disclose("draws", cohort=number)

    step = math.ceil(balance.draws / _PLOTTED_DRAWS)
    draws_read = 0
    distances: list[float] = []
    for records in queries.draw_blocks(trial_request.service.database, trial_id, number):
        _, block_distances = draws_codec.read(records)
        # The step carries on from the block before.
        first_kept = -draws_read % step
        distances += block_distances[first_kept::step].tolist()
        draws_read += len(block_distances)
    numbers = list(range(1, draws_read + 1, step))
    return Draws(balance, step, numbers, distances)
