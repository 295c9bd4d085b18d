"""Values that the design allows but that look like mistakes. No message quotes a value.

There is a function for each route: `cohort_warnings`, `outcome_warnings`, `subject_warnings` for
a waiting list, and `pilot_warnings`. All go through the same checks, in `columns`, and none needs
a database.
"""

from rerand.intake.plausibility.cohorts import better_transform, cohort_warnings, subject_warnings
from rerand.intake.plausibility.outcomes import event_of, outcome_warnings
from rerand.intake.plausibility.pilots import pilot_warnings
from rerand.intake.plausibility.record import COMPARED, OutcomeRecord

__all__ = [
    "COMPARED",
    "OutcomeRecord",
    "better_transform",
    "cohort_warnings",
    "event_of",
    "outcome_warnings",
    "pilot_warnings",
    "subject_warnings",
]
