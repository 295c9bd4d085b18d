"""How far a trial has got, for the warning that one known arm would reveal much about the rest.

That warning takes a simulation. So the trial's progress is read in a transaction, and the warning
is worked out after the transaction has ended.
"""

from rerand.core.transactions import TrialTransaction
from rerand.features.cohorts.plans import current_plan
from rerand.features.cohorts.schemas import PlanView
from rerand.stats.planning.disclosure import EnrollmentProgress


def read_progress(transaction: TrialTransaction) -> EnrollmentProgress:
    trial = transaction.trial
    plan = current_plan(transaction)
    return progress_of(trial.cohorts, trial.enrolled, trial.design_version, plan)


def progress_of(
    cohorts: int, enrolled: int, design_version: int, plan: PlanView
) -> EnrollmentProgress:
    """Describe the progress. The budgets spent are given only if the design was amended."""
    spent = plan.budgets[:cohorts] if design_version > 1 else []
    return EnrollmentProgress(cohorts, enrolled, tuple(spent))
