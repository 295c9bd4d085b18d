"""Checking each cohort's allocation with the plain implementation."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from rerand.formats.events import sha256
from rerand.stats import plain, record
from rerand.stats.arrays import Floats, unpack
from rerand.stats.record import Draws
from rerand.verify.findings import ABSOLUTE_TOLERANCE, RELATIVE_TOLERANCE, compare, require


def check_allocation(
    run: plain.Run, coded: Floats, seed: bytes | None, payload: Mapping[str, Any], records: bytes
) -> int:
    """Take the real run one cohort further, and return how many draws were checked.

    Without the seed the recorded candidates must be taken on trust, but all else follows.
    """
    size, share = len(coded), run.design.share
    recorded = Draws.from_bytes(records, size)

    def as_recorded(numbers: range) -> Any:
        arms = unpack(recorded.packed[numbers.start : numbers.stop], size)
        counts = (math.floor(share * size), math.ceil(share * size))
        require(np.isin(arms.sum(axis=1), counts).all(), "a draw has the wrong count in each arm")
        return arms

    allocation = run.allocate(coded, run.candidates(seed, 0, size) if seed else as_recorded)
    expected = record.payload(run.design, coded, allocation)
    compare("the coding", payload["coding"], expected["coding"])
    for name in ("rank", "budget", "cap", "previous", "threshold"):
        compare(f"the {name}", payload["balance"][name], expected["balance"][name])
    _compare_draws(recorded, allocation.draws)
    stopped = allocation.distance < allocation.threshold
    require(stopped or len(recorded) == allocation.allowance.cap, "the draws stop too soon")
    compare("the balance:", payload["balance"], expected["balance"])
    require(
        payload["assignment"] == expected["assignment"], "the assignment is not the accepted draw"
    )
    require(payload["draws_sha256"] == sha256(records), "the draws are not those in the log")
    return len(recorded)


def _compare_draws(recorded: Draws, recomputed: Draws) -> None:
    shared = min(len(recorded), len(recomputed))
    same_arms = (recorded.packed[:shared] == recomputed.packed[:shared]).all(axis=1)
    same_distance = np.isclose(
        recorded.distances[:shared],
        recomputed.distances[:shared],
        RELATIVE_TOLERANCE,
        ABSOLUTE_TOLERANCE,
    )
    for draw in np.flatnonzero(~(same_arms & same_distance))[:1]:
        require(same_arms[draw], f"the assignment of draw {draw + 1} differs")
        require(same_distance[draw], f"the distance of draw {draw + 1} differs")
    compare("the number of draws", len(recorded), len(recomputed))
