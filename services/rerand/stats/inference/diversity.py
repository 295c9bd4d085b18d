"""How varied the allocations of a reference set are."""

import hashlib
from dataclasses import dataclass
from itertools import pairwise

import numpy as np
from numpy.typing import ArrayLike

from rerand.stats.arrays import Arms, Bytes, Floats, pack
from rerand.stats.inference.sample import CELLS_AT_ONCE, as_reference
from rerand.stats.replay.reference import Reference


@dataclass(frozen=True)
class Diversity:
    """What `diversity` returns. Its docstring describes each field."""

    distinct: int
    repeats: int
    correlation: float
    chances: Floats


def diversity(assignment: ArrayLike, reference: ArrayLike | Reference) -> Diversity:
    """Measure how varied the runs of a reference set are.

    Parameters
    ----------
    assignment : array_like of shape (N,)
        The real trial: 1 for the first arm, and 0 for the second.
    reference : array_like of shape (B, N)
        The other runs, one to a row.

    Returns
    -------
    Diversity
        An object with these attributes:

        distinct : int
            The number of different allocations among the runs.
        repeats : int
            The number of runs that are the real trial again, and so always tie with it.
        correlation : float
            The mean absolute correlation of two allocations.
        chances : ndarray of shape (N,)
            Each subject's share of runs in the first arm.

    Raises
    ------
    ValueError
        If `reference` does not have a 0 or a 1 for each subject in each row.

    Notes
    -----
    Few allocations, or similar ones, cost the test power [1]_. The runs are independent, so
    consecutive ones serve to estimate the correlation. With w_0 as the real trial::

        ρ = (|corr(w_0, w_1)| + … + |corr(w_{B−1}, w_B)|) / B

    Under complete randomization ρ is about √(2/(π·N)).

    References
    ----------
    .. [1] Krieger et al., on improving the power of the randomization test.

    Examples
    --------
    >>> from rerand.stats import diversity
    >>> runs = [[1, 0, 1, 0], [1, 1, 0, 0], [0, 0, 1, 1], [1, 0, 1, 0]]
    >>> varied = diversity([1, 1, 0, 0], runs)
    >>> varied.distinct, varied.repeats, varied.correlation
    (3, 1, 0.25)
    >>> varied.chances.tolist()
    [0.75, 0.25, 0.75, 0.25]
    """
    real = np.asarray(assignment, np.int8)
    runs = as_reference(reference, len(real))
    # Two arms take one bit plane. Its rows are views, since the set may fill much of the memory.
    rows = [pack(real), *runs.packed[:, 0]]
    real_digest, *digests = [hashlib.sha256(row.tobytes()).digest() for row in rows]
    return Diversity(
        distinct=len(set(digests)),
        repeats=digests.count(real_digest),
        correlation=_mean_correlation(rows, len(real)),
        chances=runs.chances(),
    )


def diversity_of_arms(arms: Arms, reference: Reference) -> Diversity:
    """The same for more than two arms. Its correlation and chances are of the last arm.

    A run that has the real trial's groups under other names ties with it, and so is a repeat.
    """
    control = reference.arm_count - 1
    in_control = [pack(np.equal(arms, control).astype(np.int8))]
    for indicators in reference.slices(arm=control):
        in_control.extend(pack(indicators))
    digests = {hashlib.sha256(run.tobytes()).digest() for run in reference.packed}
    return Diversity(
        distinct=len(digests),
        repeats=_same_groups(arms, reference),
        correlation=_mean_correlation(in_control, len(arms)),
        chances=reference.chances(control),
    )


def _same_groups(arms: Arms, reference: Reference) -> int:
    """How many runs put together just the subjects whom the real trial does."""
    _, first_members, groups = np.unique(arms, return_index=True, return_inverse=True)
    step = max(1, CELLS_AT_ONCE // len(arms))
    count = 0
    for first in range(0, len(reference), step):
        runs = reference.part(slice(first, first + step)).arms()
        arms_of_groups = runs[:, first_members]
        keeps_together = (arms_of_groups[:, groups] == runs).all(axis=1)
        keeps_apart = np.diff(np.sort(arms_of_groups), axis=1).all(axis=1)
        count += int(np.count_nonzero(keeps_together & keeps_apart))
    return count


def _mean_correlation(rows: list[Bytes], subjects: int) -> float:
    """The mean absolute correlation of each packed assignment with the next."""
    shares = np.array([np.bitwise_count(row).sum() for row in rows]) / subjects
    in_both = [np.bitwise_count(row & following).sum() for row, following in pairwise(rows)]
    covariances = np.array(in_both) / subjects - shares[1:] * shares[:-1]
    deviations = np.sqrt(shares * (1 - shares))
    scales = np.maximum(deviations[1:] * deviations[:-1], 1e-12)
    return float(np.mean(np.abs(covariances) / scales))
