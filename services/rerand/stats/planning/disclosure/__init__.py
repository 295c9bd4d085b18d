"""What one known arm, as after an emergency unblinding, tells about the others.

Nothing here takes a trial's seed, its arms or the covariates of those already enrolled.
Start at `warnings`. `outlook` picks the cohorts to simulate, and `measure` scores the guesses.
Only `authors` reads the keys that a design conceals.
"""

from rerand.stats.planning.disclosure.authors import author_warnings
from rerand.stats.planning.disclosure.outlook import EnrollmentProgress
from rerand.stats.planning.disclosure.warnings import cohort_warning, design_warnings

__all__ = ["EnrollmentProgress", "author_warnings", "cohort_warning", "design_warnings"]
