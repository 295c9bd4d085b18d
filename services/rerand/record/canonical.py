"""Canonical JSON for whatever does not depend on a trial's format.

That is the database's JSON columns, the digests of requests, the bodies of webhooks, and
checkpoints and fingerprints, which carry a version of their own. Stored digests and signatures
depend on these bytes, so they stay those of format 1 whichever format new trials get.

A trial's log and bundle are written by its own codec instead. See `formats`.
"""

from rerand.record.format1.canonical_json import dumps, loads

__all__ = ["dumps", "loads"]
