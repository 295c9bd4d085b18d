"""What users can do, a package for each feature.

Where it needs them, each has `actions` (what changes something), `reading` (what a caller asks to
see), `schemas` (what is sent and answered), `queries` (reads that others share) and `jobs` (what a
worker runs). Its tables are in `db.tables`, and its routes in `web.routes`, under the same name.

A feature may use `core`, and the features that docs/architecture.md lists before it. Start at
`cohorts.actions`.
"""
