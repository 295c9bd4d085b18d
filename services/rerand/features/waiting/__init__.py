"""The waiting list: subjects are registered one at a time, and cut from the list into cohorts.

It uses `core`, `cohorts` and `subjects`. Start at `actions.register_subject`.

Besides `actions`, `reading`, `schemas` and `jobs`, it has:

- `cutting`: whom the next cut takes, when it is due, and making it.
"""
