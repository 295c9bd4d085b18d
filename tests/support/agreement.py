"""Holding the engine, with its fast paths, to the plain implementation."""

import numpy as np

from rerand.stats.allocation import plain
from rerand.stats.allocation.algorithms import ALGORITHMS
from rerand.stats.arms import as_assignment
from rerand.stats.replay.engine import Engine
from rerand.stats.replay.simulation import replay


class KeptDraws:
    """A `DrawLog` that keeps what it is given."""

    def __init__(self):
        self.arms = []
        self.distances = []

    def __call__(self, arms, distances):
        self.arms += arms.tolist()
        self.distances += distances.tolist()


def assert_agree(cohorts, seed, runs):
    _assert_runs_agree(cohorts, seed, runs)
    _assert_draws_agree(cohorts, seed)


def _assert_runs_agree(cohorts, seed, runs):
    tuned = replay(cohorts, seed, range(runs), algorithm=1)
    for run in range(runs):
        allocations = plain.replay(ALGORITHMS[1], cohorts, seed, run)
        arms = np.concatenate([allocation.arms for allocation in allocations])
        assert arms.tolist() == tuned.arms[run].tolist()
        assert as_assignment(arms).tolist() == tuned.assignments[run].tolist()

        acceptances = [allocation.acceptance for allocation in allocations]
        assert [acceptance.draws for acceptance in acceptances] == tuned.draws[run].tolist()
        distances = [acceptance.distance for acceptance in acceptances]
        np.testing.assert_allclose(tuned.distances[run], distances, 1e-7, 1e-10)
        thresholds = [acceptance.threshold for acceptance in acceptances]
        np.testing.assert_allclose(tuned.thresholds[run], thresholds, 1e-7)


def _assert_draws_agree(cohorts, seed):
    """Every draw of the real run. As in the service, each cohort starts from the saved state."""
    saved = None
    stages = ALGORITHMS[1].new_stages()
    run = plain.PlainRun(ALGORITHMS[1])
    for cohort in cohorts:
        engine = Engine(seed, range(1), algorithm=1)
        if saved:
            engine.restore(saved)
        tuned_draws = KeptDraws()
        tuned = engine.advance_on_record(engine.stages.next(cohort), tuned_draws)
        saved = engine.save()

        plain_draws = KeptDraws()
        expected = run.allocate(stages.next(cohort), seed, plain_draws)
        assert tuned.acceptance.accepted == expected.acceptance.accepted
        assert tuned_draws.arms == plain_draws.arms
        np.testing.assert_allclose(tuned_draws.distances, plain_draws.distances, 1e-7, 1e-10)
