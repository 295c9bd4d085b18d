"""Checking an export bundle offline, trusting nothing in it.

It reads only the files that it is given, and uses `rerand.record` and `rerand.stats`. It has no
database, network or clock, and its rules are written apart from the service's on purpose.

Start with `bundle.verify_bundle`. It checks the hashes (`chain`), and then hands each event to
`history`, which passes it to the checkers for rights, enrollment, cohorts, changes, emergencies
and results.
"""

from rerand.verify.bundle import verify_bundle
from rerand.verify.findings import Mismatch, Report

__all__ = ["Mismatch", "Report", "verify_bundle"]
