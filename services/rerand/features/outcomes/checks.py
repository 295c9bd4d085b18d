"""The warnings of a submission: the reader's, and those of implausible values."""

from dataclasses import replace

from rerand import limits
from rerand.core.permissions import Permission
from rerand.core.transactions import TrialTransaction
from rerand.features.cohorts.schemas import Notice
from rerand.features.outcomes import queries
from rerand.features.outcomes.comparing import Comparison
from rerand.intake.batch import Batch
from rerand.intake.plausibility import COMPARED, OutcomeRecord, event_of, outcome_warnings
from rerand.stats.design import Design


def read_record(
    transaction: TrialTransaction, comparison: Comparison, ids: dict[str, int]
) -> OutcomeRecord:
    """What the caller may see of the record, for the values that were sent to be held against."""
    labels = {subject_id: label for label, subject_id in ids.items()}
    latest = set(queries.latest_with_outcomes(transaction, COMPARED))
    sent = {row.subject_id for row in comparison.rows}
    recorded = comparison.recorded | queries.values_of(transaction, (latest & labels.keys()) - sent)
    values = {}
    for (subject_id, patient), own in recorded.items():
        present = {name: value for name, value in own.items() if value is not None}
        values[labels[subject_id], patient] = present

    events = filter(None, map(event_of, transaction.design.outcomes))
    tallies = {column: queries.tally(transaction, column) for column, _ in events}
    covariates = {}
    if transaction.may(Permission.SEE_SUBJECTS):
        covariates = queries.covariates_of(transaction, sorted(sent)[-COMPARED:])
    return OutcomeRecord(values, tallies, covariates)


def warnings_of(
    design: Design, batch: Batch, comparison: Comparison, record: OutcomeRecord
) -> list[Notice]:
    subjects = [replace(row.subject, values=dict(row.effective)) for row in comparison.rows]
    implausible = outcome_warnings(design, replace(batch, subjects=subjects), record)
    found = batch.warnings[: limits.FAULTS] + implausible[: limits.FAULTS]
    return [Notice(**vars(warning)) for warning in found]
