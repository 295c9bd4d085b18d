"""A trial's reference set, and the analyses that test its outcomes against that.

It may use `core` and `cohorts`, and leaves the statistics to `rerand.stats`. Start at
`actions.request_analysis`, and then read `jobs`. Beside `reading` and `schemas`, it has:

- `references`: reference sets in the database, as blocks of runs.
"""
