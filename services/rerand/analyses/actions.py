"""Asking for analyses, and reading them and the reference set."""

from typing import Any

from sqlalchemy import func, select

from rerand import clock
from rerand.analyses.models import Analysis, AnalysisResult, ReferenceSet
from rerand.analyses.schemas import AnalysisRequest, AnalysisView, ReferenceSummary, ReferenceView
from rerand.cohorts import queries
from rerand.errors import Conflict, NotFound
from rerand.faults import Fault, InputError
from rerand.formats.events import Action
from rerand.jobs import queue
from rerand.jobs.models import Kind
from rerand.outcomes.actions import outcome_values
from rerand.stats.design import Design
from rerand.trials.access import Call, Work
from rerand.trials.models import State
from rerand.trials.permissions import Permission
from rerand.trials.retries import once


def show_reference(call: Call) -> ReferenceView:
    with call.read(Permission.VIEW) as work:
        if (job := queue.find(work, Kind.SEAL, 1)) is None:
            raise Conflict("There is no reference set yet. Close enrollment to seal it")
        view = ReferenceView(
            **queue.progress(work, job),
            state=State(work.trial.state),
            replicates=work.design.analysis.replicates,
        )
        if job.status == "done":
            sealed = work.session.get_one(ReferenceSet, work.trial.id)
            view.replicates, view.digest = sealed.replicates, sealed.digest
            view.warnings = sealed.warnings
            if sealed.summary and work.may(Permission.SEE_BALANCE):
                work.disclose("reference")
                view.summary = ReferenceSummary(**sealed.summary)
        return view


def request_analysis(call: Call, *, request: AnalysisRequest, key: str | None) -> int:
    """Queue an analysis and return its number. One that was asked for before is not repeated."""
    with call.write(Permission.ANALYSE) as work:
        work.require_state("analyse the trial", State.UNBLINDED)
        settled = _with_defaults(work.design, request)
        return once(work, "analysis", key, settled, lambda: _store(work, settled))


def _with_defaults(design: Design, request: AnalysisRequest) -> dict[str, Any]:
    outcome = next((o for o in design.outcomes if request.outcome in (None, o.name)), None)
    if outcome is None:
        names = ", ".join(o.name for o in design.outcomes) or "none"
        fault = Fault(f"Unknown outcome. The design has: {names}", column="outcome")
        raise InputError("The analysis is not valid", [fault])
    return {
        "outcome": outcome.name,
        "statistic": request.statistic or outcome.statistic or "studentized",
        "alternative": request.alternative or outcome.alternative,
    }


def _store(work: Work, request: dict[str, Any]) -> int:
    numbers = select(func.max(Analysis.number)).where(Analysis.trial_id == work.trial.id)
    if earlier := work.session.scalar(numbers.where(Analysis.request == request)):
        return earlier
    pairs = zip(queries.arms(work), outcome_values(work, request["outcome"]), strict=True)
    if len({arm for arm, value in pairs if value is not None}) < 2:
        cause = "Each arm needs at least one subject with this outcome"
        raise InputError(
            "The outcome cannot be analysed", [Fault(cause, column=request["outcome"])]
        )
    number = (work.session.scalar(numbers) or 0) + 1
    work.session.add(
        Analysis(
            trial_id=work.trial.id,
            number=number,
            request=request,
            requested_by=work.actor,
            requested_at=clock.now(),
        )
    )
    work.record(Action.ANALYSIS_REQUESTED, {"analysis": number, "request": request})
    queue.add(work, Kind.ANALYSE, number)
    return number


def list_analyses(call: Call) -> list[AnalysisView]:
    with call.read(Permission.ANALYSE) as work:
        query = select(Analysis).filter_by(trial_id=work.trial.id).order_by(Analysis.number)
        return [_view(work, analysis) for analysis in work.session.scalars(query).all()]


def show_analysis(call: Call, *, number: int) -> AnalysisView:
    with call.read(Permission.ANALYSE) as work:
        if (analysis := work.session.get(Analysis, (work.trial.id, number))) is None:
            raise NotFound("There is no such analysis")
        return _view(work, analysis)


def _view(work: Work, analysis: Analysis) -> AnalysisView:
    job = queue.find(work, Kind.ANALYSE, analysis.number)
    assert job
    key = (analysis.trial_id, analysis.number)
    return AnalysisView(
        **queue.progress(work, job),
        **analysis.request,
        **(work.session.get_one(AnalysisResult, key).result if job.status == "done" else {}),
        number=analysis.number,
        requested_by=analysis.requested_by,
        requested_at=analysis.requested_at,
    )
