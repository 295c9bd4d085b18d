"""What a test loses by estimating its variance."""

import numpy as np
from scipy.special import ndtr, ndtri, stdtrit
from scipy.stats import nct

_MOST_FREEDOM = 1e7
"""Past this, Student's distribution is the normal one."""
_NONCENTRALITIES = (-8.0, 1e4)
"""Past these the power is 0 or 1, and SciPy's series may not converge."""


def t_test_power(score: float, tail: float, freedom: float) -> float:
    """The power of a one-sided t-test, where the test that knows the variance has Φ(score)."""
    if freedom > _MOST_FREEDOM:
        return float(ndtr(score))
    noncentrality = np.clip(score - ndtri(tail), *_NONCENTRALITIES)
    critical_value = -stdtrit(freedom, tail)
    return float(nct.sf(critical_value, freedom, noncentrality))
