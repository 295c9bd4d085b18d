"""Asking for analyses, and reading them and the reference set."""

from sqlalchemy import func, select

from rerand import clock
from rerand.core import job_sizes, queue
from rerand.core.access import TrialRequest
from rerand.core.ledgers import read_ledger
from rerand.core.permissions import Permission
from rerand.core.retries import once
from rerand.core.transactions import TrialTransaction
from rerand.db.tables.analyses import Analysis
from rerand.db.tables.audit import Log
from rerand.db.tables.cohorts import Allocation
from rerand.db.tables.jobs import Kind
from rerand.db.tables.trials import State
from rerand.errors import Conflict
from rerand.features.analyses import references
from rerand.features.analyses.schemas import (
    AnalysisRequest,
)
from rerand.record.events import Action
from rerand.stats.design import AnalysisSpec
from rerand.stats.inference.analysis import check


def request_analysis(
    trial_request: TrialRequest, *, request: AnalysisRequest, key: str | None
) -> int:
    """Queue an analysis and return its number. One that was asked for before is not repeated."""
    with trial_request.write(Permission.ANALYSE) as transaction:
        transaction.require_state("analyse the trial", State.UNBLINDED)
        return once(
            transaction,
            "analysis",
            key,
            request.model_dump(),
            lambda: _store(transaction, request, interim=False),
        )


def request_look(trial_request: TrialRequest, *, request: AnalysisRequest, key: str | None) -> int:
    """The same, on the cohorts allocated so far and their outcomes as they now stand."""
    with trial_request.write(Permission.LOOK) as transaction:
        transaction.require_state(
            "take an interim look", State.ENROLLING, State.CLOSED, State.LOCKED
        )
        return once(
            transaction,
            "look",
            key,
            request.model_dump(),
            lambda: _store(transaction, request, interim=True),
        )


def _store(transaction: TrialTransaction, request: AnalysisRequest, *, interim: bool) -> int:
    trial, session = transaction.trial, transaction.session
    asked = transaction.design.settle(AnalysisSpec(**request.model_dump(exclude={"family"})))
    settled = asked.model_dump(exclude_none=True)
    numbers = select(func.max(Analysis.number)).where(Analysis.trial_id == trial.id)
    same = numbers.where(
        Analysis.request == settled, Analysis.family == request.family, ~Analysis.interim
    )
    if earlier := session.scalar(same):
        return earlier

    cohorts = session.scalars(select(func.count()).where(Allocation.trial_id == trial.id)).one()
    if not cohorts:
        raise Conflict("No cohort is allocated, so there is nothing to analyse")
    length = session.get_one(Log, trial.name).length
    check(read_ledger(transaction.service.database, trial.name, length).evidence(cohorts), asked)

    number = (session.scalar(numbers) or 0) + 1
    terms = {"request": settled, "family": request.family, "interim": interim, "cohorts": cohorts}
    terms["prespecified"] = asked in transaction.design.prespecified
    event = transaction.record(Action.ANALYSIS_REQUESTED, {"analysis": number, **terms})
    session.add(
        Analysis(
            trial_id=trial.id,
            number=number,
            event=event["number"],
            requested_by=transaction.actor,
            requested_at=clock.now(),
            **terms,
        )
    )
    references.order(transaction, cohorts)
    size = job_sizes.of_analysis(
        transaction.design, trial.enrolled, asked.statistic, family=request.family
    )
    queue.add(transaction, Kind.ANALYSE, number, size, replayed=cohorts)
    return number
