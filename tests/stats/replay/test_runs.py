from dataclasses import replace

import numpy as np

from rerand.stats import Runs

ASSIGNMENTS = np.array([[1, 0, 0]], np.int8)
OTHERS = {
    "distances": np.array([[0.5]]),
    "thresholds": np.array([[1.0]]),
    "draws": np.array([[4]]),
    "budgets": np.array([10]),
    "groups": np.zeros(3, int),
}


def test_it_can_be_made_from_assignments_by_position_or_by_name():
    for runs in (Runs(ASSIGNMENTS, *OTHERS.values()), Runs(assignments=ASSIGNMENTS, **OTHERS)):
        assert runs.arms.tolist() == [[0, 1, 1]]
        assert runs.assignments.tolist() == ASSIGNMENTS.tolist()
        assert runs.draws.tolist() == [[4]]


def test_a_copy_takes_new_assignments_or_keeps_its_arms():
    runs = Runs(ASSIGNMENTS, **OTHERS)
    assert replace(runs, assignments=1 - ASSIGNMENTS).arms.tolist() == [[1, 0, 0]]
    assert replace(runs, draws=np.array([[5]])).arms.tolist() == [[0, 1, 1]]


def test_its_fields_are_those_that_were_released():
    assert list(vars(Runs(ASSIGNMENTS, **OTHERS))) == ["assignments", *OTHERS]
