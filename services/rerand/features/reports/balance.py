"""How balanced the arms are, for the roles that may see it."""

import math
from dataclasses import dataclass

import numpy as np
from sqlalchemy import select

from rerand.core.access import TrialRequest
from rerand.core.permissions import Permission
from rerand.core.transactions import TrialTransaction
from rerand.db.tables.cohorts import Allocation, Assignment, Cohort, Subject
from rerand.errors import Conflict, NotFound
from rerand.features.cohorts import queries
from rerand.features.cohorts.reading import balance_view
from rerand.features.cohorts.schemas import BalanceView
from rerand.features.reports.differences import ArmCovariates
from rerand.features.reports.schemas import ArmDifferences, BalanceSummary
from rerand.stats.allocation.coding import code_subjects

_PLOTTED_DRAWS = 1500
"""The most draws that a plot shows."""


class BalanceReport(BalanceSummary):
    cohorts: dict[int, BalanceView]
    """By the cohort's number."""
    chi_squared: bool
    """Whether the distance is about χ² under plain randomization."""

    @property
    def plain_distances(self) -> list[int]:
        """The mean of that χ², after each cohort."""
        return [cohort.plain_distance or cohort.rank for cohort in self.cohorts.values()]

    @property
    def least_alike(self) -> ArmDifferences:
        """The comparison that has the largest difference."""
        return max(self.comparisons, key=lambda comparison: comparison.largest[1])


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


def summarize_balance(trial_request: TrialRequest) -> BalanceSummary:
    report = show_balance(trial_request)
    if report is None:
        raise Conflict("No cohort is allocated yet, so there is no balance to show")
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
    by_arm = ArmCovariates(design, arms, coded)
    return BalanceReport(
        through_cohort=max(cohorts),
        latest=cohorts[max(cohorts)],
        arms=by_arm.means(),
        comparisons=by_arm.comparisons(),
        ranges=by_arm.ranges(),
        cohorts=cohorts,
        chi_squared=design.has_chi_squared_distance,
    )


def _balance_by_cohort(transaction: TrialTransaction) -> dict[int, BalanceView]:
    query = (
        select(Allocation.cohort, Allocation.balance, Cohort.design_version)
        .join_from(Allocation, Cohort)
        .where(Allocation.trial_id == transaction.trial.id)
        .order_by(Allocation.cohort)
    )
    rows = transaction.session.execute(query)
    return {number: balance_view(transaction, stored, version) for number, stored, version in rows}


def show_draws(trial_request: TrialRequest, *, number: int) -> Draws:
    with trial_request.read(Permission.SEE_BALANCE) as transaction:
        trial_id = transaction.trial.id
        allocation = transaction.session.get(Allocation, (trial_id, number))
        if allocation is None:
            raise NotFound("There is no such allocated cohort")
        cohort = transaction.session.get_one(Cohort, (trial_id, number))
        balance = balance_view(transaction, allocation.balance, cohort.design_version)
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
