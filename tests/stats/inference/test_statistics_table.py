"""What every statistic must do. A new one is tested here as soon as it is in the tables."""

from itertools import combinations

import numpy as np
import pytest

from rerand.stats import Design, randomization_test
from rerand.stats.design import AnalysisSpec
from rerand.stats.design.statistics import STATISTICS
from rerand.stats.inference import explanation
from rerand.stats.inference.analysis import analyse, check
from rerand.stats.inference.sample import as_reference
from rerand.stats.inference.statistics import COMPUTATIONS
from rerand.stats.inference.trial_data import TrialData

# Every statistic is given the covariates, whether it uses them or not.
pytestmark = pytest.mark.filterwarnings("ignore:The log-rank statistic, its p-value")

SUBJECTS = 8
EVERY_SPLIT = np.array(
    [np.isin(range(SUBJECTS), first) for first in combinations(range(SUBJECTS), 4)], np.int8
)
AGES = np.array([[61.0], [48.0], [55.0], [70.0], [66.0], [52.0], [59.0], [45.0]])

# In the first split, the first arm has the higher outcomes, or the higher hazard.
RECORDS = {
    "continuous": {"y": np.array([14.0, 11, 15, 9.5, 9, 10, 7, 8])},
    "binary": {"y": np.array([1.0, 1, 1, 0, 0, 0, 0, 1])},
    "time-to-event": {
        "time": np.array([1.0, 2, 3, 6, 4, 5, 7, 8]),
        "event": np.array([1.0, 1, 1, 1, 1, 0, 1, 0]),
    },
}
CASES = [(name, kind) for name, facts in STATISTICS.items() for kind in facts.outcomes]


def trial_and_spec(statistic, kind):
    outcome = {"name": "y", "type": kind, "statistic": statistic, "alternative": "greater"}
    if kind == "time-to-event":
        outcome |= {"time": "time", "event": "event"}
    design = Design(
        name="example",
        arms=[{"name": "drug"}, {"name": "placebo"}],
        planned_cohorts=[SUBJECTS],
        covariates=[{"name": "age", "type": "continuous"}],
        outcomes=[outcome],
    )
    data = TrialData(
        design=design,
        cohorts=1,
        arms=1 - EVERY_SPLIT[0],
        coded=AGES,
        groups=np.zeros(SUBJECTS, np.int64),
        withdrawn=np.zeros(SUBJECTS, bool),
        owners=np.arange(SUBJECTS),
        records=RECORDS[kind],
    )
    return data, design.settle(AnalysisSpec())


def test_the_design_and_the_test_know_the_same_statistics():
    undescribed = sorted(COMPUTATIONS.keys() - STATISTICS.keys())
    uncomputed = sorted(STATISTICS.keys() - COMPUTATIONS.keys())
    assert not undescribed, f"Add {undescribed} to STATISTICS in stats/design/statistics.py"
    assert not uncomputed, f"Add {uncomputed} to COMPUTATIONS in stats/inference/statistics/"


@pytest.mark.parametrize(("statistic", "kind"), CASES)
def test_a_design_can_name_it_and_have_it_analysed(statistic, kind):
    data, spec = trial_and_spec(statistic, kind)
    check(data, spec)
    result = analyse(data, as_reference(EVERY_SPLIT[1:], SUBJECTS), spec)
    assert result["p_value"] < 0.5
    assert all(explanation.label(entry)["label"] for entry in result["intervals"])
    assert all(explanation.warnings(data.design, spec, result))


@pytest.mark.parametrize(("statistic", "kind"), CASES)
def test_a_run_has_the_value_that_it_would_have_as_the_real_trial(statistic, kind):
    """That is what makes the test exact."""
    data, spec = trial_and_spec(statistic, kind)
    arguments = data.arguments(spec) | {"reference": EVERY_SPLIT}
    as_runs = randomization_test(**arguments).null_distribution
    as_real = [
        randomization_test(**arguments | {"assignment": split}).statistic for split in EVERY_SPLIT
    ]
    assert as_runs == pytest.approx(as_real, abs=1e-9)


@pytest.mark.parametrize(("statistic", "kind"), CASES)
def test_a_run_with_an_empty_arm_is_not_nan(statistic, kind):
    data, spec = trial_and_spec(statistic, kind)
    one_arm_only = [np.zeros(SUBJECTS), np.ones(SUBJECTS)]
    result = randomization_test(reference=one_arm_only, **data.arguments(spec))
    assert not np.isnan(result.null_distribution).any()
