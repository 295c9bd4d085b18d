"""Asking for analyses and interim looks."""

from functools import partial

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
        queue_analysis = partial(_queue_analysis, transaction, request, interim=False)
        return once(transaction, "analysis", key, request.model_dump(), queue_analysis)


def request_look(trial_request: TrialRequest, *, request: AnalysisRequest, key: str | None) -> int:
    """Queue an interim analysis of the cohorts allocated so far, and return its number."""
    with trial_request.write(Permission.LOOK) as transaction:
        transaction.require_state(
            "take an interim look", State.ENROLLING, State.CLOSED, State.LOCKED
        )
        queue_look = partial(_queue_analysis, transaction, request, interim=True)
        return once(transaction, "look", key, request.model_dump(), queue_look)


def _queue_analysis(
    transaction: TrialTransaction, request: AnalysisRequest, *, interim: bool
) -> int:
    trial = transaction.trial
    session = transaction.session
    design = transaction.design
    # The design fills in whatever the request leaves open.
    spec = design.settle(AnalysisSpec(**request.model_dump(exclude={"family"})))
    stored_spec = spec.model_dump(mode="json", exclude_none=True)

    highest_number = select(func.max(Analysis.number)).where(Analysis.trial_id == trial.id)
    same_final_analysis = highest_number.where(
        Analysis.request == stored_spec, Analysis.family == request.family, ~Analysis.interim
    )
    earlier_number = session.scalar(same_final_analysis)
    if earlier_number:
        return earlier_number

    cohorts = session.scalars(select(func.count()).where(Allocation.trial_id == trial.id)).one()
    _require_analysable(transaction, spec, cohorts)

    number = (session.scalar(highest_number) or 0) + 1
    # These are both data of the event and columns of the row.
    terms = {
        "request": stored_spec,
        "family": request.family,
        "interim": interim,
        "cohorts": cohorts,
        "prespecified": spec in design.prespecified,
    }
    event = transaction.record(Action.ANALYSIS_REQUESTED, {"analysis": number, **terms})
    analysis = Analysis(
        trial_id=trial.id,
        number=number,
        event=event["number"],
        requested_by=transaction.actor,
        requested_at=clock.now(),
        **terms,
    )
    session.add(analysis)

    references.queue_replays(transaction, cohorts)
    size = job_sizes.of_analysis(design, trial.enrolled, spec, family=request.family)
    queue.add(transaction, Kind.ANALYSE, number, size, replayed=cohorts)
    return number


def _require_analysable(transaction: TrialTransaction, spec: AnalysisSpec, cohorts: int) -> None:
    """Refuse at once an analysis that the trial's data do not allow, so that no job fails on it."""
    if not cohorts:
        raise Conflict("No cohort is allocated, so there is nothing to analyse")
    name = transaction.trial.name
    log_length = transaction.session.get_one(Log, name).length
    ledger = read_ledger(transaction.service.database, name, log_length)
    check(ledger.trial_data(cohorts), spec)
