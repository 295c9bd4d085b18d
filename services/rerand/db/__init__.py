"""Connections, the schema and the tables.

It knows how things are stored, and nothing of who may see or change them. Start at `connection`,
which gives transactions that behave alike on PostgreSQL and SQLite. `tables` lists every table.
The package may use `record` and `stats`.
"""
