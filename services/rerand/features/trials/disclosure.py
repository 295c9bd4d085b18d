"""Warning a blinded trial where one known arm would tell much about the rest."""

from rerand.db.tables.trials import State
from rerand.features.cohorts.disclosure import progress_of
from rerand.features.trials.schemas import TrialView
from rerand.stats.planning.disclosure import design_warnings


def disclosure_warnings(trial: TrialView) -> list[str]:
    """From the view alone, so that they tell a member nothing that the view does not."""
    if trial.state != State.ENROLLING:
        return []
    so_far = progress_of(trial.cohorts, trial.enrolled, trial.design_version, trial.plan)
    return list(design_warnings(trial.design, so_far))
