import numpy as np

from rerand.stats.allocation import plain
from rerand.stats.allocation.stage import Stages
from rerand.stats.replay.engine import Engine
from rerand.stats.replay.simulation import replay


def assert_agree(cohorts, key, runs):
    """The kernel against the plain implementation: whole runs, and every draw of the real one."""
    tuned = replay(cohorts, key, range(runs))
    for run in range(runs):
        steps = plain.replay(cohorts, key, run)
        assert np.concatenate([s.arms for s in steps]).tolist() == tuned.assignments[run].tolist()
        assert [s.draws for s in steps] == tuned.draws[run].tolist()
        np.testing.assert_allclose(tuned.distances[run], [s.distance for s in steps], 1e-7, 1e-10)
        np.testing.assert_allclose(tuned.thresholds[run], [s.threshold for s in steps], 1e-7)

    saved, stages, run = None, Stages(), plain.Run(key)
    for cohort in cohorts:
        engine, ours, theirs = (
            Engine(key, range(1), algorithm=1),
            [],
            [],
        )  # as the service does: afresh each time
        if saved:
            engine.restore(saved)
        recorded = engine.advance_on_record(
            engine.stages.next(cohort), lambda *d, to=ours: to.append(d)
        )
        expected = run.allocate(stages.next(cohort), witness=lambda *d, to=theirs: to.append(d))
        saved = engine.save()
        assert recorded.accepted == expected.accepted
        for part, tolerance in ((0, 0), (1, 1e-7)):
            found = (np.concatenate([draws[part] for draws in side]) for side in (ours, theirs))
            np.testing.assert_allclose(*found, tolerance, 1e-10)
