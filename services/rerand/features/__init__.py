"""What users can do, a package for each feature.

Each has `actions` (what changes something, or answers a request) and `schemas` (what is sent and
answered), and where it needs them `queries` (reads that others share) and `jobs` (what a worker
runs). Its tables are in `db.tables`, and its routes in `web.routes`, under the same name. A feature
may use `core`, and the features below it in docs/architecture.md. Start at `cohorts.actions`.
"""
