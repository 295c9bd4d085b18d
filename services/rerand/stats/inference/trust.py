"""What a reference set says about how far a result can be trusted."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from rerand.stats.arrays import Floats, pack
from rerand.stats.inference.sample import as_reference
from rerand.stats.reference import Reference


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
    rows = np.vstack([pack(real), runs.packed])
    shares = np.bitwise_count(rows).sum(axis=1) / size
    both = np.bitwise_count(rows[1:] & rows[:-1]).sum(axis=1) / size
    spreads = np.sqrt(shares * (1 - shares))
    products = np.maximum(spreads[1:] * spreads[:-1], 1e-12)
    return Diversity(
        distinct=len({row.tobytes() for row in runs.packed}),
        repeats=int((runs.packed == rows[0]).all(axis=1).sum()),
        correlation=float(np.mean(np.abs(both - shares[1:] * shares[:-1]) / products)),
        chances=runs.chances(),
    )
