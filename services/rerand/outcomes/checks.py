"""The warnings of a submission: the reader's, and those of implausible values."""

from dataclasses import replace

from rerand import limits
from rerand.cohorts.schemas import Notice
from rerand.intake.batch import Batch
from rerand.intake.plausibility import COMPARED, OutcomeRecord, event_of, outcome_warnings
from rerand.outcomes import queries
from rerand.outcomes.comparing import Comparison
from rerand.stats.design import Design
from rerand.trials.access import Work
from rerand.trials.permissions import Permission


def read_record(work: Work, comparison: Comparison, ids: dict[str, int]) -> OutcomeRecord:
    """What the caller may see of the record, for the values that were sent to be held against."""
    labels = {subject_id: label for label, subject_id in ids.items()}
    latest = set(queries.latest_with_outcomes(work, COMPARED))
    sent = {row.subject_id for row in comparison.rows}
    recorded = comparison.recorded | queries.values_of(work, (latest & labels.keys()) - sent)
    values = {}
    for (subject_id, patient), own in recorded.items():
        present = {name: value for name, value in own.items() if value is not None}
        values[labels[subject_id], patient] = present

    events = filter(None, map(event_of, work.design.outcomes))
    tallies = {column: queries.tally(work, column) for column, _ in events}
    covariates = {}
    if work.may(Permission.SEE_SUBJECTS):
        covariates = queries.covariates_of(work, sorted(sent)[-COMPARED:])
    return OutcomeRecord(values, tallies, covariates)


def warnings_of(
    design: Design, batch: Batch, comparison: Comparison, record: OutcomeRecord
) -> list[Notice]:
    subjects = [replace(row.subject, values=dict(row.effective)) for row in comparison.rows]
    implausible = outcome_warnings(design, replace(batch, subjects=subjects), record)
    found = batch.warnings[: limits.FAULTS] + implausible[: limits.FAULTS]
    return [Notice(**vars(warning)) for warning in found]
