"""The warnings about outcomes that were sent: how the file was read, and implausible values."""

from collections import Counter
from dataclasses import replace

from rerand import limits
from rerand.core.permissions import Permission
from rerand.core.transactions import TrialTransaction
from rerand.features.cohorts.schemas import Notice, as_notices
from rerand.features.outcomes import queries
from rerand.features.outcomes.comparing import Comparison
from rerand.intake.batch import Batch
from rerand.intake.plausibility import COMPARED, OutcomeRecord, event_of, outcome_warnings
from rerand.stats.design import Design


def read_record(
    transaction: TrialTransaction, comparison: Comparison, ids_by_label: dict[str, int]
) -> OutcomeRecord:
    """Read what the sent values are judged against, as far as the caller may see it.

    That is the record of the subjects who were sent, and of the latest others who have outcomes.
    """
    labels_by_id = {subject_id: label for label, subject_id in ids_by_label.items()}
    sent_ids = {row.subject_id for row in comparison.rows}
    latest_ids = set(queries.latest_with_outcomes(transaction, COMPARED))
    other_ids = latest_ids.intersection(labels_by_id) - sent_ids
    recorded = comparison.recorded | queries.values_of(transaction, other_ids)
    values = {}
    for (subject_id, patient), their_values in recorded.items():
        present = {name: value for name, value in their_values.items() if value is not None}
        values[labels_by_id[subject_id], patient] = present

    tallies = _event_tallies(transaction)
    covariates = {}
    if transaction.may(Permission.SEE_SUBJECTS):
        latest_sent_ids = sorted(sent_ids)[-COMPARED:]
        covariates = queries.covariates_of(transaction, latest_sent_ids)
    return OutcomeRecord(values, tallies, covariates)


def warnings_of(
    design: Design, batch: Batch, comparison: Comparison, record: OutcomeRecord
) -> list[Notice]:
    """List the warnings. This needs no transaction, so none should be open."""
    subjects = [replace(row.subject, values=dict(row.effective)) for row in comparison.rows]
    implausible = outcome_warnings(design, replace(batch, subjects=subjects), record)
    return as_notices(batch.warnings[: limits.FAULTS] + implausible[: limits.FAULTS])


def _event_tallies(transaction: TrialTransaction) -> dict[str, Counter[float]]:
    """Tally the recorded values of each column that says whether a subject had an event."""
    tallies = {}
    for outcome in transaction.design.outcomes:
        event = event_of(outcome)
        if event is not None:
            column, _ = event
            tallies[column] = queries.tally(transaction, column)
    return tallies
