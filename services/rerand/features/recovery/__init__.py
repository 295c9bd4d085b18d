"""Backups, the secret key, and reconciling a trial with its receipts after a restore.

A restore can lose cohorts whose subjects were already dosed. So enrollment stops until each lost
cohort is entered again or recorded as unrecoverable. This uses `core`, `cohorts`, `waiting` and
`amendments`, and no other feature uses it. Start at `actions.reenter_cohort`.

Besides `actions`, `reading` and `schemas`, it has:

- `lost_cohorts`: checking a lost cohort against its receipt, and storing it again.
- `folder_check`: the regular comparison of the database with the checkpoint folder.
- `operator`: backing up the database, restoring it, and changing its secret key.
"""
