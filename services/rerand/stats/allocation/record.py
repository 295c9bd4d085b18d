"""What is kept of one cohort's allocation: its arms, and the criterion that chose them."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from rerand.stats.allocation.protocol import Acceptance, Decision, DrawLog, Method
from rerand.stats.allocation.scoring import measure
from rerand.stats.allocation.stage import Past, Stage
from rerand.stats.arrays import Arms
from rerand.stats.rules import Reason


@dataclass(frozen=True, repr=False)
class CohortAllocation:
    """One cohort's result in one run."""

    stage: Stage
    slots: Arms
    """Each subject's slot, as an index."""
    previous: float
    """The distance that the last cohort ended with."""
    acceptance: Acceptance
    reason: Reason
    details: Mapping[str, Any]

    @property
    def arms(self) -> Arms:
        """Each subject's arm, as an index."""
        return self.stage.arms_of(self.slots)

    def balance(self) -> dict[str, Any]:
        """The criterion and its result, as the audit log and the API give them."""
        acceptance = self.acceptance
        threshold = acceptance.threshold
        balance: dict[str, Any] = {
            "rank": self.stage.rank,
            "budget": self.stage.allowance.budget,
            "cap": self.stage.allowance.cap,
            "previous": self.previous,
            "threshold": threshold if 0 < threshold < math.inf else None,
            "draws": acceptance.draws,
            "accepted": acceptance.accepted + 1,
            "distance": acceptance.distance,
            "reason": self.reason,
            "fallback": self.reason == "fallback",
        }
        weights = acceptance.weights.tolist()
        if len(weights) > 1 and threshold < math.inf:
            balance["bounds"] = [threshold / weight if weight else None for weight in weights]
        return balance

    def payload(self) -> dict[str, Any]:
        """What the audit log holds of it, apart from its arms and its draws' digest."""
        stage = self.stage
        columns = stage.design.columns
        missing = np.isnan(stage.cohort.coded).sum(axis=0).tolist()
        counts = zip(columns, missing, strict=True)
        missing_at_mean = {column: count for column, count in counts if count}

        payload: dict[str, Any] = {
            "coding": {"columns": columns, "missing_at_mean": missing_at_mean},
            "balance": self.balance(),
        }
        if len(stage.groups) > 1 or stage.pairs.size:
            payload["groups"] = stage.partners()
        if self.details:
            payload["details"] = dict(self.details)
        return payload


def allocation_from(
    method: Method, stage: Stage, past: Past, decision: Decision, log: DrawLog
) -> CohortAllocation:
    """Complete a method's decision. If it logged no draws, its slots are logged as its one draw."""
    slots = np.asarray(decision.slots, np.int8)
    are_open = set(slots.ravel().tolist()) <= set(stage.design.open_slots)
    if slots.shape != (stage.size,) or not are_open:
        raise ValueError("A method must answer the index of an open slot for each subject")

    acceptance = decision.acceptance
    if acceptance is None:
        acceptance = accept_last_draw(stage, past, slots[None], log)
    previous = float(past.previous[0])
    reason = method.reason(acceptance)
    return CohortAllocation(stage, slots, previous, acceptance, reason, decision.details)


def accept_last_draw(stage: Stage, past: Past, draws: Arms, log: DrawLog) -> Acceptance:
    """Log these draws, one to a row, and accept the last with no threshold."""
    distances = measure(stage, past, draws)
    log(draws, distances)
    return Acceptance(
        threshold=math.inf,
        weights=np.ones(stage.scores),
        draws=len(draws),
        accepted=len(draws) - 1,
        distance=float(distances[-1]),
    )
