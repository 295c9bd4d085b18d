"""What a method is: given the past, a cohort and a random stream, it answers slots.

The service, the replay and `rerand verify` all allocate through `Method`. A new method needs only
`allocate`. Everything else here has a default.
"""

import pkgutil
from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from functools import cache
from typing import Any, Protocol

import numpy as np

from rerand.stats.allocation.stage import Past, Stage
from rerand.stats.allocation.streams import Stream
from rerand.stats.arrays import Arms, Floats, Ints, Words
from rerand.stats.design import Design
from rerand.stats.rules import Reason

Candidates = Callable[[range], Arms]
"""Gives the candidates with these draw numbers, counted from 0, one to a row."""

DrawLog = Callable[[Arms, Floats], None]
"""Is given the slots of every draw in turn, some rows at a time, with their distances."""


def ignore_draws(slots: Arms, distances: Floats) -> None:
    """The `DrawLog` of a run whose draws are not kept."""


@dataclass(frozen=True)
class Acceptance:
    """Which of several draws was taken, and by what criterion."""

    threshold: float
    weights: Floats
    """Of each score. A draw's distance is the largest of its weighted scores."""
    draws: int
    accepted: int
    """The index of the accepted draw, from 0."""
    distance: float


@dataclass(frozen=True, repr=False)
class Decision:
    """A method's answer for one cohort in one run."""

    slots: Arms
    """Each subject's slot as an index, in submitted order. `Design.slots` has each slot's arm."""
    details: Mapping[str, Any] = field(default_factory=dict)
    """JSON values for the log. Whoever may see the cohort's allocation can read them.

    That includes an open trial's investigator, so they must tell nothing of a concealed key.
    """
    acceptance: Acceptance | None = None
    """From a method that logs its own draws. Otherwise the slots are logged as its one draw."""


@dataclass(frozen=True, repr=False)
class Decisions:
    """A fast path's answer for one cohort, with a row for each run. See `Acceptance`."""

    slots: Arms
    thresholds: Floats
    weights: Floats
    draws: Ints
    accepted: Ints
    distances: Floats


class FastPath(Protocol):
    """Allocates one cohort in many runs at once, exactly as `Method.allocate` would in each."""

    def allocate(self, past: Past, keys: Words) -> Decisions:
        """`keys` has the key of each run's stream. Several threads may call this at once."""

    def record(self, past: Past, keys: Words, decisions: Decisions, log: DrawLog) -> Decision:
        """Log the draws that led to what `allocate` answered for a single run."""


class Method(ABC):
    """A way to allocate a cohort. One instance serves every trial, so it keeps no state itself."""

    @abstractmethod
    def allocate(self, stage: Stage, past: Past, stream: Stream, log: DrawLog) -> Decision:
        """Allocate the cohort in one run, with no randomness but the stream's.

        What the next cohort needs goes in `past.memory`. Only a method that makes several draws
        needs `log`.
        """

    def follow(self, stage: Stage, past: Past, recorded: Candidates, log: DrawLog) -> Decision:
        """Redo what can be redone without the seed. The recorded draws are taken on trust."""
        (slots,) = recorded(range(1))
        return Decision(slots)

    def reason(self, acceptance: Acceptance) -> Reason:
        """Why the draw was taken, as the log and the API give it."""
        return "first-draw"

    def pair(self, rows: Floats) -> Ints:
        """(pairs, 2): who must go to opposite arms, among one stratum's subjects in the cohort."""
        return np.zeros((0, 2), np.int64)

    def fast_path(self, stage: Stage, sums: Floats) -> FastPath | None:
        """A quicker way, for many runs at once. `sums` is `Past.slot_sums` of all the runs."""
        return None


def method_of(design: Design) -> Method:
    """The code of the design's method, as `design.methods.METHODS` names it."""
    return _load(design.method.code)


@cache
def _load(code: str) -> Method:
    method_class: type[Method] = pkgutil.resolve_name(code)
    return method_class()
