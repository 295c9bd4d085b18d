"""The `rerand` command, with its clock ahead by the seconds in a file that a test writes.

It lives among the tests, so that the product has no switch that could move its clock.
"""

import sys
from datetime import UTC, datetime, timedelta
from pathlib import Path


class Clock:
    def __init__(self, path):
        self.path = Path(path)

    def now(self):
        return datetime.now(UTC) + timedelta(seconds=float(self.path.read_text()))

    def start(self):
        self.path.write_text("0")
        return self

    def advance(self, **span):
        partial = self.path.with_suffix(".part")
        partial.write_text(str(float(self.path.read_text()) + timedelta(**span).total_seconds()))
        partial.replace(self.path)

    @property
    def program(self):
        """To run in place of `rerand`. -P keeps this folder's modules from hiding others."""
        return [sys.executable, "-P", __file__, str(self.path)]


if __name__ == "__main__":
    from rerand import clock
    from rerand.cli.main import main

    clock.now = Clock(sys.argv.pop(1)).now
    main()
