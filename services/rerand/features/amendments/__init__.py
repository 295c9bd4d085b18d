"""Amendments to a design. Each one is a new version, which holds for later cohorts only.

It uses `core`, `cohorts`, `subjects` and `waiting`. Which keys may change at all is decided in
`stats.design.amending`. Start at `actions.amend_design`.

Besides `actions`, `reading` and `schemas`, it has:

- `shortcuts`: from a request such as "add this site" to the design that results.
- `checks`: who may make which change, and what the trial's subjects and outcomes rule out.
- `effects`: what the amendment means for the cohorts to come.
- `closures`: what to say of one that closes an arm.
"""
