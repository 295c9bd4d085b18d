"""A cohort in the form that can be entered again after a restore."""

from typing import Any

from rerand.core.access import TrialRequest
from rerand.core.permissions import Permission
from rerand.core.schemas import Checkpoint
from rerand.db.tables.cohorts import Allocation, Cohort, Subject
from rerand.errors import NotFound
from rerand.features.cohorts import queries
from rerand.features.recovery.schemas import SavedCohort
from rerand.intake.batch import subject_json
from rerand.stats.design import Design


def save_cohort(trial_request: TrialRequest, *, number: int) -> SavedCohort:
    """Gather all that `reenter_cohort` needs. A cohort from the waiting list never had a file."""
    with trial_request.read(Permission.MANAGE) as transaction:
        session = transaction.session
        trial_id = transaction.trial.id
        allocation = session.get(Allocation, (trial_id, number))
        if allocation is None:
            raise NotFound("No such cohort is allocated")
        version = session.get_one(Cohort, (trial_id, number)).design_version
        design = transaction.design_at(version)
        query = queries.subjects(transaction).where(Subject.cohort == number)
        return SavedCohort(
            subjects=[_as_sent(design, subject) for subject in session.scalars(query)],
            receipt=Checkpoint(**allocation.receipt),
            design=design,
        )


def _as_sent(design: Design, subject: Subject) -> dict[str, Any]:
    """Give the subject as JSON. Every confirmation was true, or they would not be enrolled."""
    sent = subject_json(subject.label, subject.site, "covariates", subject.covariates)
    if design.confirmations:
        sent["confirmations"] = dict.fromkeys(design.confirmations, True)
    return sent
