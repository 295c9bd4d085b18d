"""Replaying a trial, sealing its reference set, and testing against that."""

from collections.abc import Callable

from sqlalchemy import select

from rerand.core.access import service_transaction
from rerand.core.ledgers import read_ledger
from rerand.core.service import Service
from rerand.core.transactions import TrialTransaction
from rerand.db.tables.analyses import Analysis, AnalysisResult, ReferenceSet
from rerand.db.tables.cohorts import Allocation
from rerand.db.tables.jobs import Job
from rerand.errors import SetupError
from rerand.features.analyses import references
from rerand.features.cohorts import queries
from rerand.record.events import INTERIM_PAYLOAD, Action, sha256
from rerand.stats.design import AnalysisSpec
from rerand.stats.inference.analysis import analyse
from rerand.stats.planning.promises import closing_warnings
from rerand.stats.replay.reference import Reference
from rerand.stats.replay.simulation import replay_into


def replay_block(service: Service, job: Job) -> Callable[[TrialTransaction], None]:
    with service_transaction(service, job.trial_id) as transaction:
        seed = transaction.seed()
        trial_id = transaction.trial.id
        algorithm = transaction.trial.algorithm
    cohorts = list(queries.read_coded(service.database.read, trial_id, 1, job.number))
    block = Reference.empty(sum(map(len, cohorts)), job.span)
    replay_into(block, cohorts, seed, range(job.part, job.part + job.span), algorithm=algorithm)
    return lambda transaction: references.store(transaction, job.number, job.part, block)


def seal_reference(service: Service, job: Job) -> Callable[[TrialTransaction], None]:
    with service_transaction(service, job.trial_id) as transaction:
        design, count = transaction.design, transaction.trial.cohorts
        query = (
            select(Allocation.balance).filter_by(trial_id=job.trial_id).order_by(Allocation.cohort)
        )
        budgets = [balance["budget"] for balance in transaction.session.scalars(query)]
        sizes, reference = (
            references.sizes(transaction, count),
            references.load(transaction, count) if count else None,
        )

    warnings = closing_warnings(design, sizes, budgets)
    sealed = ReferenceSet(
        trial_id=job.trial_id, replicates=0, digest=sha256(b""), summary={}, warnings=warnings
    )
    if reference:
        sealed.replicates, sealed.digest = len(reference), reference.digest()
        sealed.summary = reference.summary(design, count)

    def store(transaction: TrialTransaction) -> None:
        transaction.session.add(sealed)
        data = {"replicates": sealed.replicates, "digest": sealed.digest, "warnings": warnings}
        transaction.record(Action.SEALED, data, reference=sealed.summary)

    return store


def run_analysis(service: Service, job: Job) -> Callable[[TrialTransaction], None]:
    """From the log, just as `rerand verify` will."""
    with service_transaction(service, job.trial_id) as transaction:
        name, analysis = (
            transaction.trial.name,
            transaction.session.get_one(Analysis, (job.trial_id, job.number)),
        )
        reference = references.load(transaction, analysis.cohorts)
        sealed = (
            None if analysis.interim else transaction.session.get_one(ReferenceSet, job.trial_id)
        )
    if sealed and reference.digest() != sealed.digest:
        raise SetupError("The stored reference set differs from the one that was sealed")
    evidence = read_ledger(service.database, name, analysis.event).evidence(analysis.cohorts)
    result = analyse(
        evidence, reference, AnalysisSpec(**analysis.request), with_family=analysis.family
    )

    def store(transaction: TrialTransaction) -> None:
        transaction.session.add(
            AnalysisResult(trial_id=job.trial_id, number=job.number, result=result)
        )
        payload = {INTERIM_PAYLOAD if analysis.interim else "result": result}
        transaction.record(Action.ANALYSIS_COMPLETED, {"analysis": job.number}, **payload)

    return store
