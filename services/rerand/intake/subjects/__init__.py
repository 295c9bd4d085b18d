"""Step 5 of an upload: reads cohorts and outcomes, and checks them against the design.

Every file and every JSON body of subjects is read here, with the help of the earlier steps. Nothing
is stored. Start at `reading`.
"""

from rerand.intake.subjects.reading import read_cells, read_cohort, read_outcomes

__all__ = ["read_cells", "read_cohort", "read_outcomes"]
