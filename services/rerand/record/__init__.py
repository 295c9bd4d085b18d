"""What rerand writes for others to read: the log, the bundle and spreadsheets.

The service writes with this package and `rerand.verify` reads with it, so that the two cannot
drift apart. It uses `rerand.stats`, and has no database, network or clock. docs/record.md is the
specification.

Start with `events` for what a log records, `formats` for how a trial's own format chooses the
codec that writes it, and `ledger` for the trial that a log adds up to.
"""
