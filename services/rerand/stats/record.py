"""What is kept of one cohort's allocation: the criterion and every draw."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from rerand.stats import rules
from rerand.stats.arrays import Arms, Bytes, Floats, unpack
from rerand.stats.budgets import Allowance
from rerand.stats.coding import column_names
from rerand.stats.design import Design


@dataclass(frozen=True)
class Draws:
    """A cohort's candidates in the order drawn."""

    distances: Floats
    packed: Bytes

    def __len__(self) -> int:
        return len(self.distances)

    def to_bytes(self) -> bytes:
        records = np.empty(len(self), _layout(self.packed.shape[1]))
        records["distance"], records["packed"] = self.distances, self.packed
        return records.tobytes()

    @classmethod
    def from_bytes(cls, data: bytes, size: int) -> "Draws":
        records = np.frombuffer(data, _layout((size + 7) // 8))
        return cls(records["distance"], records["packed"])


def _layout(width: int) -> np.dtype[np.void]:
    return np.dtype([("distance", "<f8"), ("packed", "u1", (width,))])


@dataclass(frozen=True)
class Allocation:
    size: int
    rank: int
    allowance: Allowance
    previous: float
    threshold: float
    draws: Draws
    accepted: int
    """The index of the accepted draw, from 0."""

    @property
    def distance(self) -> float:
        return float(self.draws.distances[self.accepted])

    @property
    def arms(self) -> Arms:
        return unpack(self.draws.packed[self.accepted], self.size)

    def balance(self) -> dict[str, Any]:
        """The criterion and its result, as the audit log and the API give them."""
        reason = rules.reason(self.distance, self.threshold)
        return {
            "rank": self.rank,
            "budget": self.allowance.budget,
            "cap": self.allowance.cap,
            "previous": self.previous,
            "threshold": self.threshold if math.isfinite(self.threshold) else None,
            "draws": len(self.draws),
            "accepted": self.accepted + 1,
            "distance": self.distance,
            "reason": reason,
            "fallback": reason == "fallback",
        }


def payload(design: Design, coded: Floats, allocation: Allocation) -> dict[str, Any]:
    """What the audit log holds of an allocation, apart from the digest of its draws."""
    columns = column_names(design)
    missing = np.isnan(coded).sum(axis=0)
    return {
        "coding": {
            "columns": columns,
            "missing_at_mean": {c: int(n) for c, n in zip(columns, missing, strict=True) if n},
        },
        "balance": allocation.balance(),
        "assignment": "".join(map(str, allocation.arms.tolist())),
    }
