"""The stored form of an engine's state, which the service keeps between cohorts.

It is a NumPy archive. What a release has stored must always load, so no name in it may change.
"""

import io
import json
from dataclasses import dataclass
from typing import Any

import numpy as np

from rerand.stats.allocation.budgets import Budgets
from rerand.stats.allocation.memory import Memory
from rerand.stats.allocation.moments import Moments
from rerand.stats.arrays import Bytes, Floats


@dataclass(frozen=True, repr=False)
class SavedState:
    moments: Moments
    budgets: Budgets
    feature_sums: Floats
    """(runs, slots − 1, strata, features). In the archive, the first two axes are one."""
    distances: Floats
    memory: Memory
    """Its secret tables are left out."""

    def to_bytes(self) -> bytes:
        moments = self.moments
        lists = {"widths": moments.widths, "counters": moments.counters, "strata": moments.strata}
        runs, slots, strata, features = self.feature_sums.shape
        arrays: dict[str, Any] = {
            "rest": _json_array([lists, vars(self.budgets)]),
            "sums": self.feature_sums.reshape(runs * slots, strata, features),
            "distances": self.distances,
            "origin": moments.origin,
            "totals": moments.totals,
            "factors": moments.factors,
        }
        if self.memory.saved:
            tables = {name: table.tolist() for name, table in self.memory.saved.items()}
            arrays["memory"] = _json_array(tables)
        buffer = io.BytesIO()
        np.savez_compressed(buffer, **arrays)
        return buffer.getvalue()

    @classmethod
    def from_bytes(cls, saved: bytes) -> "SavedState":
        with np.load(io.BytesIO(saved)) as archive:
            arrays = dict(archive)
        lists, budgets = json.loads(arrays["rest"].tobytes())
        moments = Moments(
            **lists, origin=arrays["origin"], totals=arrays["totals"], factors=arrays["factors"]
        )
        runs = len(arrays["distances"])
        feature_sums = np.stack(np.split(arrays["sums"], runs))
        memory = Memory(runs)
        if "memory" in arrays:
            for name, table in json.loads(arrays["memory"].tobytes()).items():
                memory.table(name, len(table))[:] = table
        return cls(moments, Budgets(**budgets), feature_sums, arrays["distances"], memory)


def _json_array(value: Any) -> Bytes:
    """An archive holds only arrays, so other values go in as the bytes of their JSON."""
    return np.frombuffer(json.dumps(value).encode(), np.uint8)
