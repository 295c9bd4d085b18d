"""Step 6 of an upload: warns of values that the design allows but that look like mistakes.

Start at the function for the kind of upload: `cohort_warnings`, `outcome_warnings`,
`subject_warnings` for a waiting list, or `pilot_warnings`. All go through the same checks, in
`columns`. None needs a database, and no message quotes a value.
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
