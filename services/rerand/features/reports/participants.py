"""Who took part: the flow of participants, and the table of their baseline values."""

from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from sqlalchemy import func, select

from rerand.core.transactions import TrialTransaction
from rerand.db.tables.cohorts import Assignment, Subject
from rerand.db.tables.outcomes import OutcomeValue
from rerand.db.tables.subjects import Emergency, Standing
from rerand.features.cohorts import queries
from rerand.features.reports.templating import number, percent
from rerand.stats.design import Covariate


@dataclass(frozen=True)
class ParticipantGroup:
    """The subjects of one arm, or of all together."""

    name: str
    closed: bool
    covariates: list[dict[str, Any]]
    """Each subject's values, as randomized."""
    withdrawn: int
    in_error: int
    """How many were randomized in error."""
    unblinded: int
    """How many were unblinded in an emergency."""
    recorded: dict[str, int]
    """How many have each outcome, by its name."""

    @property
    def size(self) -> int:
        return len(self.covariates)


def read_groups(transaction: TrialTransaction, *, by_arm: bool) -> list[ParticipantGroup]:
    """The allocated subjects at the reader's sites: each arm if `by_arm`, and then all of them."""
    everyone = _allocated_subjects(transaction)
    emergencies = select(Emergency.subject_id).filter_by(trial_id=transaction.trial.id)
    unblinded_ids = set(transaction.session.scalars(emergencies))
    ids_by_outcome = _subjects_with_each_outcome(transaction)

    def group_of(name: str, subjects: Sequence[Any], *, closed: bool = False) -> ParticipantGroup:
        ids = {subject.id for subject in subjects}
        return ParticipantGroup(
            name,
            closed=closed,
            covariates=[subject.covariates for subject in subjects],
            withdrawn=sum(subject.withdrawn for subject in subjects),
            in_error=sum(subject.randomized_in_error for subject in subjects),
            unblinded=len(ids & unblinded_ids),
            recorded={outcome: len(ids & others) for outcome, others in ids_by_outcome.items()},
        )

    groups = []
    if by_arm:
        for index, arm in enumerate(transaction.design.arms):
            in_arm = [subject for subject in everyone if subject.arm == index]
            groups.append(group_of(arm.name, in_arm, closed=bool(arm.closed)))
    together = "Both arms" if len(transaction.design.arms) == 2 else "All arms"
    groups.append(group_of(together, everyone))
    return groups


def _allocated_subjects(transaction: TrialTransaction) -> Sequence[Any]:
    query = (
        queries.visible_subjects(transaction)
        .join(Assignment)
        .join(Standing)
        .with_only_columns(
            Subject.id,
            Subject.covariates,
            Standing.withdrawn,
            Standing.randomized_in_error,
            Assignment.arm,
        )
    )
    return transaction.session.execute(query).all()


def _subjects_with_each_outcome(transaction: TrialTransaction) -> dict[str, set[int]]:
    """By outcome, the database ids of the subjects who have a value in all its columns."""
    with_values = (
        queries.subjects(transaction)
        .order_by(None)
        .join(OutcomeValue)
        .where(OutcomeValue.value.is_not(None))
        .group_by(Subject.id)
        .with_only_columns(Subject.id)
    )
    ids_by_outcome = {}
    for outcome in transaction.design.outcomes:
        names = [column.name for column in outcome.columns]
        query = with_values.where(OutcomeValue.name.in_(names)).having(func.count() >= len(names))
        ids_by_outcome[outcome.name] = set(transaction.session.scalars(query))
    return ids_by_outcome


def baseline_rows(
    covariate: Covariate, groups: list[ParticipantGroup]
) -> Iterator[tuple[str, list[str]]]:
    """The covariate's rows of the baseline table: each a label, and a cell for each group."""
    values_by_group = []
    missing_by_group = []
    for group in groups:
        values = [subject[covariate.name] for subject in group.covariates]
        values_by_group.append([value for value in values if value is not None])
        missing_by_group.append(values.count(None))

    if covariate.levels:
        counts_by_group = [Counter(values) for values in values_by_group]
        for level in covariate.levels:
            cells = [_count_and_share(counts[level], counts.total()) for counts in counts_by_group]
            yield level, cells
    else:
        yield "Mean (SD)", [_mean_and_sd(values) for values in values_by_group]
        yield "Median (quartiles)", [_median_and_quartiles(values) for values in values_by_group]
    if any(missing_by_group):
        yield "Missing", [number(count) for count in missing_by_group]


def _count_and_share(count: int, total: int) -> str:
    if not total:
        return "–"
    return f"{count:,} ({percent(count / total)})"


def _mean_and_sd(values: list[float]) -> str:
    if not values:
        return "–"
    mean = float(np.mean(values))
    sd = None
    if len(values) > 1:
        sd = float(np.std(values, ddof=1))
    return f"{number(mean, 4)} ({number(sd)})"


def _median_and_quartiles(values: list[float]) -> str:
    if not values:
        return "–"
    lower, median, upper = np.quantile(values, [0.25, 0.5, 0.75]).tolist()
    return f"{number(median, 4)} ({number(lower, 4)} to {number(upper, 4)})"
