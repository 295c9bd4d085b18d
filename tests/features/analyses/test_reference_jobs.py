"""A reference set is shared out over jobs."""

import hashlib

import numpy as np
import pytest

from rerand.runner import running
from rerand.stats import Design, simulate
from rerand.stats.design.outcomes import AnalysisPlan
from rerand.stats.replay import reference
from tests.support import data
from tests.support.api import Trial, ok


def replay_jobs(site):
    return [job for (job,) in site.sql("SELECT id FROM jobs WHERE kind = 'replay' ORDER BY id")]


@pytest.mark.parametrize("runs", [23, 100])
def test_any_split_in_any_order_gives_the_same_digest_and_reports_progress(
    idle_site, monkeypatch, runs
):
    monkeypatch.setattr(reference, "_BLOCK_RUNS", runs)
    trial = Trial.create(idle_site.user("investigator"))
    ok(trial.send_cohort(data.subjects(1, 21), wait=0), 202)
    assert ok(trial.post("/close"), 202)["progress"] == 0
    others = replay_jobs(idle_site)[1:]
    for job in [1, *reversed(others), others[-1] + 1]:
        running.run_job(idle_site.service, job)
    waiting = ok(trial.get("/reference"))
    assert (waiting["status"], waiting["progress"]) == ("pending", pytest.approx(1 - runs / 199))

    with idle_site.running_jobs():  # as after a crash: only what is left is done
        digest = trial.close()["digest"]
        seed = bytes.fromhex(trial.unblind()["seed"])
    assert idle_site.sql("SELECT DISTINCT attempts FROM jobs") == [(1,)]
    cohorts = [data.by_column(data.subjects(1, 21))]
    at_once = simulate(Design.model_validate(data.design()), cohorts, runs=200, seed=seed)
    packed = np.packbits(at_once.assignments[1:], axis=1, bitorder="little")
    assert digest == hashlib.sha256(packed).hexdigest()


def test_a_larger_trial_is_not_cut_into_more_blocks_that_each_read_it_all():
    counts = []
    for cohorts in (100, 1000):
        sizes = [100] * cohorts
        balance = {"budget": 1000 * cohorts}
        design = Design.model_validate(data.design(planned_cohorts=sizes, balance=balance))
        design = design.model_copy(update={"analysis": AnalysisPlan(replicates=9999)})
        blocks = reference.blocks(design, sizes)
        assert [run for block in blocks for run in block] == list(range(1, 10_000))
        counts.append(len(blocks))
    assert 1 < counts[1] <= counts[0]


def test_a_failed_part_shows_and_can_be_retried(idle_site):
    trial = Trial.create(idle_site.user("investigator"))
    ok(trial.send_cohort(data.subjects(1, 12), wait=0), 202)
    ok(trial.post("/close"), 202)
    idle_site.sql(f"UPDATE jobs SET attempts = {running.MAX_ATTEMPTS} WHERE kind = 'replay'")
    with idle_site.running_jobs():
        assert ok(trial.get("/reference?wait=60"))["status"] == "failed"
        ok(trial.post("/retry"))
        trial.close()
