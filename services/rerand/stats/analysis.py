"""One analysis of a trial, as the service records it and `rerand verify` recomputes it."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from rerand.stats.arrays import Arms
from rerand.stats.design import Alternative, Design, Statistic
from rerand.stats.inference import randomization_test
from rerand.stats.reference import Reference


def analyse(
    design: Design,
    values: Sequence[float | None],
    arms: Arms,
    reference: Reference,
    *,
    statistic: Statistic,
    alternative: Alternative,
) -> dict[str, Any]:
    y = np.array(values, dtype=np.float64)
    test = randomization_test(y, arms, reference, statistic=statistic, alternative=alternative)
    return {
        "estimate": test.estimate,
        "observed_statistic": test.statistic if math.isfinite(test.statistic) else None,
        "p_value": test.pvalue,
        "replicates": len(reference),
        "missing": test.missing,
        "arms": [
            {
                "name": design.arm_name(bit),
                "subjects": int((arms == bit).sum()),
                "missing": int(np.isnan(y[arms == bit]).sum()),
                "mean": float(np.nanmean(y[arms == bit])),
            }
            for bit in (1, 0)
        ],
    }
