"""Recording outcomes.

It uses `core` and `cohorts`, and never reads an arm. Start at `actions.record_outcomes`.

Besides `actions`, `reading`, `schemas` and `queries`, it has:

- `comparing`: how the values that were sent differ from those on record.
- `plausibility`: the warnings about those values.
- `patients`: refusing a cluster's patient under a second spelling.
- `previews`: the parts of a dry run's answer.
"""
