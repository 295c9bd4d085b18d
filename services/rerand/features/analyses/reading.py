"""Reading."""

from collections.abc import Iterator

from sqlalchemy import select

from rerand.core import queue
from rerand.core.access import TrialRequest
from rerand.core.permissions import Permission
from rerand.core.transactions import TrialTransaction
from rerand.db.tables.analyses import Analysis, AnalysisResult, ReferenceSet
from rerand.db.tables.cohorts import Subject
from rerand.db.tables.jobs import Kind
from rerand.db.tables.trials import State
from rerand.errors import Conflict, NotFound
from rerand.features.analyses import references
from rerand.features.analyses.schemas import (
    AnalysisView,
    ReferenceSummary,
    ReferenceView,
)
from rerand.features.cohorts import queries
from rerand.record.spreadsheet import csv_lines
from rerand.stats.design import AnalysisSpec
from rerand.stats.inference import explanation


def show_reference(trial_request: TrialRequest) -> ReferenceView:
    with trial_request.read(Permission.VIEW) as transaction:
        if (job := queue.find(transaction, Kind.SEAL, 1)) is None:
            raise Conflict("There is no reference set yet. Close enrollment to seal it")
        view = ReferenceView(
            **queue.progress(transaction, job),
            state=State(transaction.trial.state),
            replicates=transaction.design.analysis.replicates,
        )
        if job.status == "done":
            sealed = transaction.session.get_one(ReferenceSet, transaction.trial.id)
            view.replicates, view.digest = sealed.replicates, sealed.digest
            view.warnings = sealed.warnings
            if sealed.summary and transaction.may(Permission.SEE_BALANCE):
                transaction.disclose("reference")
                view.summary = ReferenceSummary(**sealed.summary)
        return view


def list_analyses(trial_request: TrialRequest) -> list[AnalysisView]:
    with trial_request.read(Permission.ANALYSE) as transaction:
        return analysis_views(transaction)


def analysis_views(transaction: TrialTransaction) -> list[AnalysisView]:
    """All that the caller may see."""
    query = select(Analysis).filter_by(trial_id=transaction.trial.id).order_by(Analysis.number)
    found = transaction.session.scalars(query).all()
    return [_view(transaction, a) for a in found if transaction.sees_interim or not a.interim]


def show_analysis(trial_request: TrialRequest, *, number: int) -> AnalysisView:
    with trial_request.read(Permission.ANALYSE) as transaction:
        return _view(transaction, _find(transaction, number))


def list_chances(trial_request: TrialRequest, *, number: int) -> Iterator[str]:
    """Each subject's share of the analysis's runs in the first arm, as CSV."""
    with trial_request.read(Permission.ANALYSE) as transaction:
        analysis = _find(transaction, number)
        if _view(transaction, analysis).status != "done":
            raise Conflict("Wait until the analysis is done")
        reference, header = (
            references.load(transaction, analysis.cohorts),
            [transaction.design.id_column, "chance"],
        )
        labels = transaction.session.scalars(
            queries.subjects(transaction).with_only_columns(Subject.label)
        ).all()
    return csv_lines([header, *zip(labels, reference.chances().tolist(), strict=False)])


def _find(transaction: TrialTransaction, number: int) -> Analysis:
    if (analysis := transaction.session.get(Analysis, (transaction.trial.id, number))) is None:
        raise NotFound("There is no such analysis")
    if analysis.interim and not transaction.sees_interim:
        transaction.require(Permission.LOOK)
    return analysis


def _view(transaction: TrialTransaction, analysis: Analysis) -> AnalysisView:
    job = queue.find(transaction, Kind.ANALYSE, analysis.number)
    assert job
    shown = ("number", "prespecified", "interim", "cohorts", "requested_by", "requested_at")
    view = (
        queue.progress(transaction, job)
        | analysis.request
        | {k: getattr(analysis, k) for k in shown}
    )
    view["exploratory"] = not analysis.prespecified
    if job.status == "done":
        transaction.disclose("analysis", analysis=analysis.number)
        result = transaction.session.get_one(
            AnalysisResult, (analysis.trial_id, analysis.number)
        ).result
        warnings = [explanation.INTERIM] if analysis.interim else []
        warnings += explanation.warnings(
            transaction.design, AnalysisSpec(**analysis.request), result
        )
        intervals = [entry | explanation.label(entry) for entry in result["intervals"]]
        view |= result | {"intervals": intervals, "warnings": warnings}
    return AnalysisView(**view)
