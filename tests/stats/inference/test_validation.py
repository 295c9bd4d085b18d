"""A short form of benchmarks/validation.py."""

from dataclasses import replace

import numpy as np
import pytest

from benchmarks.validation import SCENARIOS, TRIALS_PER_SET, study

pytestmark = pytest.mark.long

SETS = 25
MARGIN = 3.5 * np.sqrt(0.05 * 0.95 / (SETS * TRIALS_PER_SET))


@pytest.mark.parametrize(
    "name", ["2:1", "Binary", "Time to event", "Strata", "Matched pairs", "40 clusters, by size"]
)
def test_level_bias_and_coverage(name):
    for method, (means, errors) in study(SCENARIOS[name], SETS).items():
        level, power, bias, coverage, _ = means
        if method in SCENARIOS[name].statistics:  # The other rows are intervals, with no level.
            assert level <= 0.05 + MARGIN
        assert power > 0.3
        assert abs(bias) < 4 * errors[2] + 0.01
        assert coverage > 0.95 - MARGIN


def test_only_a_test_that_replays_the_design_gains_power():
    names = ["1:1", "1:1, test shuffles labels", "1:1, no balancing"]
    for name, published in zip(names, (0.83, 0.28, 0.37), strict=True):
        means, errors = study(replace(SCENARIOS[name], statistics=("studentized",)), SETS)[
            "studentized"
        ]
        assert means[1] == pytest.approx(published, abs=3.5 * np.hypot(errors[1], 0.012))
