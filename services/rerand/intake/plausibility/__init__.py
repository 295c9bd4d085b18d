"""Values that the design allows but that look like mistakes. No message quotes a value.

Cohorts and outcomes go through the same checks, in `columns`. Nothing here needs a database.
"""

from rerand.intake.plausibility.cohorts import better_transform, cohort_warnings
from rerand.intake.plausibility.outcomes import event_of, outcome_warnings
from rerand.intake.plausibility.record import COMPARED, OutcomeRecord

__all__ = [
    "COMPARED",
    "OutcomeRecord",
    "better_transform",
    "cohort_warnings",
    "event_of",
    "outcome_warnings",
]
