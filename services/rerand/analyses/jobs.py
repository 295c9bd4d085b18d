"""Sealing the reference set, and testing against it."""

from collections.abc import Callable

import numpy as np
from sqlalchemy import select

from rerand.analyses.models import Analysis, AnalysisResult, ReferenceBlock, ReferenceSet
from rerand.cohorts import queries
from rerand.cohorts.models import Allocation
from rerand.errors import SetupError
from rerand.formats.events import Action, sha256
from rerand.jobs.models import Job
from rerand.outcomes.actions import outcome_values
from rerand.service import Service
from rerand.stats.analysis import analyse
from rerand.stats.planning import closing_warnings
from rerand.stats.reference import Reference, blocks
from rerand.trials.access import Work, service_work


def seal_reference(service: Service, job: Job) -> Callable[[Work], None]:
    trial_id = job.trial_id
    with service_work(service, trial_id) as work:
        design, seed = work.design, work.seed()
        cohorts = queries.coded_cohorts(work, 1, work.trial.cohorts)
        query = select(Allocation.balance).filter_by(trial_id=trial_id).order_by(Allocation.cohort)
        budgets = [balance["budget"] for balance in work.session.scalars(query)]
        done = set(
            work.session.scalars(select(ReferenceBlock.first_run).filter_by(trial_id=trial_id))
        )
    sizes = [len(cohort) for cohort in cohorts]
    warnings = closing_warnings(design, sizes, budgets)
    sealed = ReferenceSet(
        trial_id=trial_id, replicates=0, digest=sha256(b""), summary={}, warnings=warnings
    )
    if cohorts:
        for runs in blocks(design, sizes):
            if runs.start not in done:
                _store_block(
                    service, trial_id, runs, Reference.compute(design, cohorts, seed, runs)
                )
        reference = _load(service, trial_id)
        sealed.replicates, sealed.digest = len(reference), reference.digest()
        sealed.summary = reference.summary(design, len(cohorts))

    def store(work: Work) -> None:
        work.session.add(sealed)
        data = {"replicates": sealed.replicates, "digest": sealed.digest, "warnings": warnings}
        work.record(Action.SEALED, data, reference=sealed.summary)

    return store


def run_analysis(service: Service, job: Job) -> Callable[[Work], None]:
    with service_work(service, job.trial_id) as work:
        design, arms = work.design, np.array(queries.arms(work), np.int8)
        request = dict(work.session.get_one(Analysis, (job.trial_id, job.number)).request)
        values = outcome_values(work, request.pop("outcome"))
        digest = work.session.get_one(ReferenceSet, job.trial_id).digest
    reference = _load(service, job.trial_id)
    if reference.digest() != digest:
        raise SetupError("The stored reference set differs from the one that was sealed")
    result = analyse(design, values, arms, reference, **request)

    def store(work: Work) -> None:
        work.session.add(AnalysisResult(trial_id=job.trial_id, number=job.number, result=result))
        work.record(Action.ANALYSIS_COMPLETED, {"analysis": job.number}, result=result)

    return store


def _store_block(service: Service, trial_id: int, runs: range, block: Reference) -> None:
    with service_work(service, trial_id, write=True) as work:
        if work.session.get(ReferenceBlock, (trial_id, runs.start)) is None:
            work.session.add(
                ReferenceBlock(
                    trial_id=trial_id,
                    first_run=runs.start,
                    runs=len(runs),
                    assignments=block.packed.tobytes(),
                    distances=block.distances.astype("<f8").tobytes(),
                    fallbacks=block.fallbacks.astype("<i8").tobytes(),
                )
            )


def _load(service: Service, trial_id: int) -> Reference:
    with service_work(service, trial_id) as work:
        query = (
            select(ReferenceBlock).filter_by(trial_id=trial_id).order_by(ReferenceBlock.first_run)
        )
        return Reference.join(
            [
                Reference(
                    work.trial.enrolled,
                    np.frombuffer(block.assignments, np.uint8).reshape(block.runs, -1),
                    np.frombuffer(block.distances, "<f8"),
                    np.frombuffer(block.fallbacks, "<i8"),
                )
                for block in work.session.scalars(query)
            ]
        )
