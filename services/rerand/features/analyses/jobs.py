"""Replaying a trial, sealing its reference set, and testing against that.

Each job reads what it needs, computes with no transaction open, and returns the function that
stores its result. The runner calls that function in the transaction that ends the job.
"""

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
    """Make one block of the runs of a reference set."""
    cohort_count = job.number
    runs = range(job.part, job.part + job.span)
    with service_transaction(service, job.trial_id) as transaction:
        seed = transaction.seed()
        trial_id = transaction.trial.id
        algorithm = transaction.trial.algorithm
        arm_count = len(transaction.design.arms)

    cohorts = list(queries.read_coded(service.database.read, trial_id, 1, cohort_count))
    subjects = sum(len(cohort) for cohort in cohorts)
    block = Reference.empty(subjects, len(runs), arm_count)
    replay_into(block, cohorts, seed, runs, algorithm=algorithm)

    def store(transaction: TrialTransaction) -> None:
        references.store_block(transaction, cohort_count, runs.start, block)

    return store


def seal_reference(service: Service, job: Job) -> Callable[[TrialTransaction], None]:
    """Log the digest of a closed trial's reference set, so that it cannot change unnoticed."""
    balances = (
        select(Allocation.balance).filter_by(trial_id=job.trial_id).order_by(Allocation.cohort)
    )
    with service_transaction(service, job.trial_id) as transaction:
        design = transaction.design
        cohort_count = transaction.trial.cohorts
        budgets = [balance["budget"] for balance in transaction.session.scalars(balances)]
        sizes = references.cohort_sizes(transaction, cohort_count)
        periods = queries.read_periods(transaction, cohort_count)
        reference = None
        if cohort_count:
            reference = references.load_reference(transaction, cohort_count)

    warnings = closing_warnings(design, sizes, budgets, periods)
    # A trial that closed with no subjects seals an empty set.
    sealed = ReferenceSet(
        trial_id=job.trial_id, replicates=0, digest=sha256(b""), summary={}, warnings=warnings
    )
    if reference:
        sealed.replicates = len(reference)
        sealed.digest = reference.digest()
        sealed.summary = reference.summary(design, cohort_count, periods)

    def store(transaction: TrialTransaction) -> None:
        transaction.session.add(sealed)
        data = {"replicates": sealed.replicates, "digest": sealed.digest, "warnings": warnings}
        transaction.record(Action.SEALED, data, reference=sealed.summary)

    return store


def run_analysis(service: Service, job: Job) -> Callable[[TrialTransaction], None]:
    """Analyse the data that the log held when the analysis was asked for, as `verify` will."""
    with service_transaction(service, job.trial_id) as transaction:
        trial_name = transaction.trial.name
        analysis = transaction.session.get_one(Analysis, (job.trial_id, job.number))
        reference = references.load_reference(transaction, analysis.cohorts)
        sealed = None
        if not analysis.interim:
            sealed = transaction.session.get_one(ReferenceSet, job.trial_id)
    if sealed and reference.digest() != sealed.digest:
        raise SetupError("The stored reference set differs from the one that was sealed")

    ledger = read_ledger(service.database, trial_name, analysis.event)
    trial_data = ledger.trial_data(analysis.cohorts)
    spec = AnalysisSpec(**analysis.request)
    result = analyse(trial_data, reference, spec, with_family=analysis.family)

    def store(transaction: TrialTransaction) -> None:
        row = AnalysisResult(trial_id=job.trial_id, number=job.number, result=result)
        transaction.session.add(row)
        # An interim result has a payload of its own, as only a monitor may read it yet.
        payload_name = INTERIM_PAYLOAD if analysis.interim else "result"
        payloads = {payload_name: result}
        transaction.record(Action.ANALYSIS_COMPLETED, {"analysis": job.number}, **payloads)

    return store
