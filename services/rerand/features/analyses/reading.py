"""Reading analyses and the reference set."""

from collections.abc import Iterator, Sequence
from typing import Any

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
from rerand.features.analyses.schemas import AnalysisView, ReferenceSummary, ReferenceView
from rerand.features.cohorts import queries
from rerand.record.spreadsheet import csv_lines
from rerand.stats.design import AnalysisSpec, Design
from rerand.stats.design.periods import Period
from rerand.stats.inference import explanation, population
from rerand.stats.inference.comparisons import wording
from rerand.stats.inference.recording import adjustment
from rerand.stats.replay.reference import Reference


def show_reference(trial_request: TrialRequest) -> ReferenceView:
    """How far the sealing of the reference set has come, and what was sealed."""
    with trial_request.read(Permission.VIEW) as transaction:
        job = queue.find(transaction, Kind.SEAL, 1)
        if job is None:
            raise Conflict("There is no reference set yet. Close enrollment to seal it")
        view = ReferenceView(
            **queue.progress(transaction, job),
            state=State(transaction.trial.state),
            replicates=transaction.design.analysis.replicates,
        )
        if job.status != "done":
            return view

        sealed = transaction.session.get_one(ReferenceSet, transaction.trial.id)
        view.replicates = sealed.replicates
        view.digest = sealed.digest
        view.warnings = sealed.warnings
        if sealed.summary and transaction.may(Permission.SEE_BALANCE):
            transaction.disclose("reference")
            view.summary = ReferenceSummary(**sealed.summary)
        return view


def list_analyses(trial_request: TrialRequest) -> list[AnalysisView]:
    with trial_request.read(Permission.ANALYSE) as transaction:
        return analysis_views(transaction)


def analysis_views(transaction: TrialTransaction) -> list[AnalysisView]:
    """The trial's analyses, with its interim looks only if the caller may see those."""
    query = select(Analysis).filter_by(trial_id=transaction.trial.id).order_by(Analysis.number)
    views = []
    for analysis in transaction.session.scalars(query).all():
        if transaction.sees_interim or not analysis.interim:
            views.append(_analysis_view(transaction, analysis))
    return views


def primary_analysis(design: Design, views: list[AnalysisView]) -> AnalysisView | None:
    """The primary outcome's own final analysis, once it is done."""
    for view in views:
        spec = view.model_dump(include=set(AnalysisSpec.model_fields))
        is_final = view.status == "done" and not view.interim
        if is_final and AnalysisSpec(**spec) == design.prespecified[0]:
            return view
    return None


def show_analysis(trial_request: TrialRequest, *, number: int) -> AnalysisView:
    with trial_request.read(Permission.ANALYSE) as transaction:
        analysis = _find_analysis(transaction, number)
        return _analysis_view(transaction, analysis)


def list_chances(trial_request: TrialRequest, *, number: int) -> Iterator[str]:
    """As CSV, the share of the analysis's runs that put each subject in the first arm.

    With more than two arms, there is a row for each subject and arm, with the stated chance too.
    """
    with trial_request.read(Permission.ANALYSE) as transaction:
        analysis = _find_analysis(transaction, number)
        view = _analysis_view(transaction, analysis)  # this also logs that the caller saw it
        if view.status != "done":
            raise Conflict("Wait until the analysis is done")
        reference = references.load_reference(transaction, analysis.cohorts)
        periods = queries.read_periods(transaction, analysis.cohorts)
        design = transaction.design
        ids_query = queries.subjects(transaction).with_only_columns(Subject.label)
        subject_ids = transaction.session.scalars(ids_query).all()
    if len(design.arms) > 2:
        header = [design.id_column, "arm", "stated_chance", "chance"]
        return csv_lines([header, *_chances_of_every_arm(design, reference, periods, subject_ids)])
    # Subjects who were enrolled after an interim look have no chance in it, and get no row.
    rows = zip(subject_ids, reference.chances().tolist(), strict=False)
    return csv_lines([[design.id_column, "chance"], *rows])


def _chances_of_every_arm(
    design: Design, reference: Reference, periods: Sequence[Period], subject_ids: Sequence[str]
) -> Iterator[list[Any]]:
    chances_by_arm = [reference.chances(arm).tolist() for arm in range(len(design.arms))]
    for period in periods:
        for subject in range(period.start, period.stop):
            for arm, name in enumerate(design.arm_names):
                stated = float(period.chances[arm])
                yield [subject_ids[subject], name, stated, chances_by_arm[arm][subject]]


def _find_analysis(transaction: TrialTransaction, number: int) -> Analysis:
    analysis = transaction.session.get(Analysis, (transaction.trial.id, number))
    if analysis is None:
        raise NotFound("There is no such analysis")
    if analysis.interim and not transaction.sees_interim:
        transaction.require(Permission.LOOK)
    return analysis


def _analysis_view(transaction: TrialTransaction, analysis: Analysis) -> AnalysisView:
    job = queue.find(transaction, Kind.ANALYSE, analysis.number)
    assert job
    fields = {
        **queue.progress(transaction, job),
        **analysis.request,
        "number": analysis.number,
        "prespecified": analysis.prespecified,
        "exploratory": not analysis.prespecified,
        "interim": analysis.interim,
        "cohorts": analysis.cohorts,
        "requested_by": analysis.requested_by,
        "requested_at": analysis.requested_at,
    }
    if job.status == "done":
        transaction.disclose("analysis", analysis=analysis.number)
        fields |= _explained_result(transaction, analysis)
    return AnalysisView(**fields)


def _explained_result(transaction: TrialTransaction, analysis: Analysis) -> dict[str, Any]:
    """The stored result, with its warnings, its sentences and the labels of its intervals."""
    stored = transaction.session.get_one(AnalysisResult, (analysis.trial_id, analysis.number))
    design = transaction.design
    spec = AnalysisSpec(**analysis.request)
    result = adjustment(design, spec) | stored.result  # The first release did not record that.
    if "comparisons" in result:
        words = wording.describe(design, spec, result)
    else:
        words = explanation.describe(design, spec, result)
    if analysis.interim:
        words["warnings"].insert(0, explanation.INTERIM)
    return result | words | population.describe(design, spec, result)
