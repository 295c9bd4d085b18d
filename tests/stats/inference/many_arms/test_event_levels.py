"""A short form of benchmarks/many_arm_levels.py, for binary outcomes and times to event."""

import math

import pytest

from benchmarks import many_arm_levels as levels
from benchmarks.many_arm_levels import hazards, risks

pytestmark = pytest.mark.long

THREE_ARMS = {"subjects": 78, "ratio": (1, 1, 1)}


@pytest.mark.parametrize(
    ("scenario", "data_sets"),
    [
        (risks(0.5, -0.48, statistic="ancova", **THREE_ARMS), 2),
        # Welch's variance would reject about 10% of these.
        (risks(0.05, 0.5, subjects=160, ratio=(1, 1, 3), statistic="studentized"), 4),
        (risks(0.3, 0.6, statistic="logistic", **THREE_ARMS), 1),
        (hazards(0.3, 10, statistic="adjusted-log-rank", **THREE_ARMS), 1),
        (hazards(0.7, 2, late_power=4, statistic="log-rank", **THREE_ARMS), 2),
    ],
    ids=lambda each: getattr(each, "statistic", None),
)
def test_the_level_holds_beside_a_strongly_active_arm(scenario, data_sets):
    error = levels.familywise_error(scenario, 1, data_sets)
    assert 0.01 <= error <= levels.highest_error(data_sets)


@pytest.mark.parametrize(
    "scenario",
    [risks(0.3, 0.2, **THREE_ARMS), hazards(0.7, 0.5, statistic="log-rank", **THREE_ARMS)],
    ids=["binary", "time-to-event"],
)
def test_the_intervals_cover(scenario):
    error = math.sqrt(0.95 * 0.05 / levels.RUNS)
    assert levels.coverage(scenario, data_sets=1) == pytest.approx(0.95, abs=2.5 * error)
