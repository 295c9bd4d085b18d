"""How far a trial has got, for the warning that one known arm would tell much about the rest.

The warnings take a simulation. So the trial's progress is read in a transaction, and they are
worked out after it.
"""

from rerand.core.transactions import TrialTransaction
from rerand.features.cohorts.plans import current_plan
from rerand.features.cohorts.schemas import PlanView
from rerand.stats.planning.disclosure import EnrollmentProgress


def read_progress(transaction: TrialTransaction) -> EnrollmentProgress:
    trial = transaction.trial
    return progress_of(
        trial.cohorts, trial.enrolled, trial.design_version, current_plan(transaction)
    )


def progress_of(
    cohorts: int, enrolled: int, design_version: int, plan: PlanView
) -> EnrollmentProgress:
    spent = plan.budgets[:cohorts] if design_version > 1 else []
    return EnrollmentProgress(cohorts, enrolled, tuple(spent))
