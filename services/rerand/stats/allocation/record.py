"""What is kept of one cohort's allocation: the criterion and every draw."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from rerand.stats.allocation.coding import CodedCohort
from rerand.stats.allocation.stage import Stage
from rerand.stats.arrays import Arms, Floats, pack, unpack


def record_bytes(size: int) -> int:
    return _layout(size).itemsize


def write_draws(arms: Arms, distances: Floats) -> bytes:
    records = np.empty(len(arms), _layout(arms.shape[1]))
    records["distance"], records["packed"] = distances, pack(arms)
    return records.tobytes()


def read_draws(data: bytes, size: int) -> tuple[Arms, Floats]:
    records = np.frombuffer(data, _layout(size))
    return unpack(records["packed"], size), records["distance"]


def _layout(size: int) -> np.dtype[np.void]:
    return np.dtype([("distance", "<f8"), ("packed", "u1", ((size + 7) // 8,))])


@dataclass(frozen=True)
class Allocation:
    stage: Stage
    previous: float
    threshold: float
    weights: Floats
    draws: int
    accepted: int
    """The index of the accepted draw, from 0."""
    distance: float
    arms: Arms

    def balance(self) -> dict[str, Any]:
        """The criterion and its result, as the audit log and the API give them."""
        stage = self.stage
        reason = stage.design.method.reason(self.distance, self.threshold)
        balance = {
            "rank": stage.rows.shape[1],
            "budget": stage.allowance.budget,
            "cap": stage.allowance.cap,
            "previous": self.previous,
            "threshold": self.threshold if 0 < self.threshold < math.inf else None,
            "draws": self.draws,
            "accepted": self.accepted + 1,
            "distance": self.distance,
            "reason": reason,
            "fallback": reason == "fallback",
        }
        if len(self.weights) > 1 and self.threshold < math.inf:
            balance["bounds"] = [self.threshold / w if w else None for w in self.weights.tolist()]
        return balance


def payload(cohort: CodedCohort, allocation: Allocation) -> dict[str, Any]:
    """What the audit log holds of an allocation, apart from its arms and its draws' digest."""
    columns, stage = cohort.design.columns, allocation.stage
    missing = np.isnan(cohort.coded).sum(axis=0)
    return {
        "coding": {
            "columns": columns,
            "missing_at_mean": {c: int(n) for c, n in zip(columns, missing, strict=True) if n},
        },
        "balance": allocation.balance(),
        **({"groups": stage.partners()} if len(stage.groups) > 1 or stage.pairs.size else {}),
    }
