"""Who took part: the flow of participants, and the table of their baseline values."""

from collections import Counter
from collections.abc import Iterator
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
class Group:
    """One arm, or both together."""

    name: str
    covariates: list[dict[str, Any]]
    withdrawn: int
    in_error: int
    unblinded: int
    recorded: dict[str, int]
    """How many have each outcome."""

    @property
    def size(self) -> int:
        return len(self.covariates)


def groups(transaction: TrialTransaction, *, by_arm: bool) -> list[Group]:
    """The allocated subjects at the reader's sites: each arm if `by_arm`, and then all of them."""
    session, design = transaction.session, transaction.design
    query = queries.visible_subjects(transaction).join(Assignment).join(Standing)
    columns = (Subject.id, Subject.covariates, Standing.withdrawn, Standing.randomized_in_error)
    everyone = session.execute(query.with_only_columns(*columns, Assignment.arm)).all()
    unblinded = set(
        session.scalars(select(Emergency.subject_id).filter_by(trial_id=transaction.trial.id))
    )
    recorded = _recorded(transaction)
    arms = [
        (arm.name, [row for row in everyone if row.arm == index])
        for index, arm in enumerate(design.arms)
    ]
    return [
        Group(
            name,
            covariates=[row.covariates for row in rows],
            withdrawn=sum(row.withdrawn for row in rows),
            in_error=sum(row.randomized_in_error for row in rows),
            unblinded=sum(row.id in unblinded for row in rows),
            recorded={key: sum(row.id in ids for row in rows) for key, ids in recorded.items()},
        )
        for name, rows in [*(arms if by_arm else ()), ("Both arms", list(everyone))]
    ]


def _recorded(transaction: TrialTransaction) -> dict[str, set[int]]:
    valued = queries.subjects(transaction).order_by(None).join(OutcomeValue).group_by(Subject.id)
    ids = valued.where(OutcomeValue.value.is_not(None)).with_only_columns(Subject.id)
    found = {}
    for outcome in transaction.design.outcomes:
        names = [column.name for column in outcome.columns]
        whole = ids.where(OutcomeValue.name.in_(names)).having(func.count() >= len(names))
        found[outcome.name] = set(transaction.session.scalars(whole))
    return found


def baseline(covariate: Covariate, found: list[Group]) -> Iterator[tuple[str, list[str]]]:
    """The covariate's rows, each with a cell for each group. Values are as randomized."""
    columns = [[values[covariate.name] for values in group.covariates] for group in found]
    known = [[value for value in column if value is not None] for column in columns]
    if covariate.levels:
        counts = [Counter(column) for column in known]
        for level in covariate.levels:
            yield level, [_share(count[level], count.total()) for count in counts]
    else:
        yield "Mean (SD)", [_mean(column) for column in known]
        yield "Median (quartiles)", [_median(column) for column in known]
    missing = [column.count(None) for column in columns]
    if any(missing):
        yield "Missing", [number(count) for count in missing]


def _share(count: int, total: int) -> str:
    return f"{count:,} ({percent(count / total)})" if total else "–"


def _mean(values: list[float]) -> str:
    if not values:
        return "–"
    spread = float(np.std(values, ddof=1)) if len(values) > 1 else None
    return f"{number(float(np.mean(values)), 4)} ({number(spread)})"


def _median(values: list[float]) -> str:
    if not values:
        return "–"
    low, middle, high = (number(q, 4) for q in np.quantile(values, [0.25, 0.5, 0.75]).tolist())
    return f"{middle} ({low} to {high})"
