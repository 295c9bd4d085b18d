"""What a reference set says about how far a result can be trusted."""

import hashlib
from dataclasses import dataclass
from itertools import pairwise

import numpy as np
from numpy.typing import ArrayLike

from rerand.stats.arrays import Floats, pack
from rerand.stats.inference.sample import as_reference
from rerand.stats.replay.reference import Reference


@dataclass(frozen=True)
class Diversity:
    distinct: int
    """Different allocations among the runs."""
    repeats: int
    """Runs that are the real trial again, and so always tie with it."""
    correlation: float
    """The mean absolute correlation of two allocations, Krieger's ρ, over consecutive runs."""
    chances: Floats
    """Each subject's share of runs in the first arm."""


def diversity(assignment: ArrayLike, reference: ArrayLike | Reference) -> Diversity:
    """How varied the runs are. Few or similar allocations cost the test power (Krieger et al.)."""
    real = np.asarray(assignment, np.int8)
    runs, size = as_reference(reference, len(real)), len(real)
    rows = [pack(real), *runs.packed]  # views, since the set may fill much of the memory
    shares = np.array([np.bitwise_count(row).sum() for row in rows]) / size
    both = np.array([np.bitwise_count(a & b).sum() for a, b in pairwise(rows)]) / size
    own, *digests = (hashlib.sha256(row.tobytes()).digest() for row in rows)
    spreads = np.sqrt(shares * (1 - shares))
    products = np.maximum(spreads[1:] * spreads[:-1], 1e-12)
    return Diversity(
        distinct=len(set(digests)),
        repeats=digests.count(own),
        correlation=float(np.mean(np.abs(both - shares[1:] * shares[:-1]) / products)),
        chances=runs.chances(),
    )
