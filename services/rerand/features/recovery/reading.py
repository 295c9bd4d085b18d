"""A cohort in the form that can be entered again after a restore."""

from rerand.core.access import TrialRequest
from rerand.core.permissions import Permission
from rerand.core.schemas import Checkpoint
from rerand.db.tables.cohorts import Allocation, Cohort, Subject
from rerand.db.tables.trials import DesignVersion
from rerand.errors import NotFound
from rerand.features.cohorts import queries
from rerand.features.recovery.schemas import SavedCohort
from rerand.intake.batch import subject_json


def save_cohort(trial_request: TrialRequest, *, number: int) -> SavedCohort:
    """All that `reenter_cohort` needs. A cohort from the waiting list never had a file."""
    with trial_request.read(Permission.MANAGE) as transaction:
        if (
            allocation := transaction.session.get(Allocation, (transaction.trial.id, number))
        ) is None:
            raise NotFound("No such cohort is allocated")
        version = transaction.session.get_one(Cohort, (transaction.trial.id, number)).design_version
        design = transaction.session.get_one(DesignVersion, (transaction.trial.id, version)).design
        asked = dict.fromkeys(design.confirmations or (), True)
        return SavedCohort(
            subjects=[
                subject_json(s.label, s.site, "covariates", s.covariates)
                | ({"confirmations": asked} if asked else {})
                for s in transaction.session.scalars(
                    queries.subjects(transaction).where(Subject.cohort == number)
                )
            ],
            receipt=Checkpoint(**allocation.receipt),
            design=design,
        )
