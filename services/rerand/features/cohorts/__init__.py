"""Enrolling cohorts and allocating them.

This is the lowest feature: it uses `core` and no other feature. Start at
`actions.enroll_with_remarks`, which stores a cohort, and go on to `jobs`, which allocates it.

Besides `actions`, `reading`, `schemas`, `queries` and `jobs`, it has:

- `admission`: who may be enrolled, given the trial's pauses and ceilings.
- `repeats`: refusing an id that the trial already has.
- `sites`: the limit on the number of sites.
- `cumulative`: files that also list the subjects who are already enrolled.
- `storing`: writing an admitted cohort, and queueing its allocation.
- `draws`: storing the draws of an allocation.
- `plans`: the budgets spent and still to spend.
- `downloads`: assignments as a table.
- `dispensing`: the warning that no pharmacist can look up a code.
- `disclosure`: the facts behind the warning that one known arm would reveal others.
"""
