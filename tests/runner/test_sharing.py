"""Which job a worker takes next, and what a job keeps others from while it runs."""

from concurrent.futures import ThreadPoolExecutor

import pytest
from sqlalchemy import event

from rerand.core import job_sizes
from rerand.db.tables.jobs import Size
from rerand.features.cohorts import draws, queries
from rerand.features.simulations import actions as simulations
from rerand.record.format1.draws import DrawsCodec
from rerand.runner import processes, running, scheduling
from rerand.stats.allocation.budgets import Budgets
from rerand.stats.design import Design
from rerand.stats.replay import reference
from rerand.verify import verify_bundle
from tests.support import data, heavy
from tests.support.api import Trial, ok
from tests.support.servers import wait_until
from tests.support.site import Site


def claim(site, worker, queue="allocation"):
    return scheduling.claim_next(site.service.database, worker, queue)


def owners_served(site, queue, count):
    """By a worker that runs one job after another."""
    worker = scheduling.Worker(1)
    owners = []
    for _ in range(count):
        job = claim(site, worker, queue)
        running.run_claimed(site.service, job)
        owners.append(job.owner)
    return owners


def backlog(client, name, cohorts):
    trial = Trial.create(client, name=name)
    for number in range(cohorts):
        ok(trial.send_cohort(data.subjects(1 + 4 * number, 4), wait=0), 202)
    return trial


@pytest.fixture
def quiet_site(tmp_path):
    site = Site(tmp_path / "quiet")
    yield site
    site.close()


@pytest.mark.parametrize(
    ("subjects", "width", "balance", "expected"),
    [
        (30, 10, {}, Size.SHORT),
        (500, 10, {}, Size.SHORT),
        (100, 10, {"method": "matched-pairs"}, Size.SHORT),
        (600, 10, {"method": "matched-pairs"}, Size.MEDIUM),
        (1000, 250, {"method": "pair-switching"}, Size.MEDIUM),
        (20_000, 250, {"method": "complete"}, Size.MEDIUM),
        (100, 10, {"budget": 10**6}, Size.MEDIUM),
        (1600, 10, {"budget": 10**6}, Size.LONG),
        (1600, 250, {"budget": 10**5}, Size.LONG),
    ],
)
def test_budget_covariates_subjects_and_method_each_make_a_job_longer(
    subjects, width, balance, expected
):
    design = data.numeric_design([subjects], width, **balance)
    assert job_sizes.of_allocation(design, 1, subjects) == expected


def test_many_strata_with_many_covariates_make_the_smallest_cohort_a_longer_job():
    factors = [
        {"name": name, "type": "categorical", "levels": list("abcdefghij")} for name in "uvw"
    ]
    numbers = [{"name": f"x{j}", "type": "continuous"} for j in range(220)]
    for strata, expected in (([], Size.SHORT), (["u", "v", "w"], Size.MEDIUM)):
        changes = {"covariates": factors + numbers, "balance": {"budget": 100, "strata": strata}}
        design = Design.model_validate(data.design(**changes))
        assert job_sizes.of_allocation(design, 2, 1) == expected


@pytest.mark.parametrize("schedule", ["optimal", "uniform"])
def test_a_budget_that_an_amendment_raises_is_not_underestimated(schedule):
    def design(budget):
        balance = {"budget": budget, "schedule": schedule}
        return Design.model_validate(data.design(planned_cohorts=[400] * 100, balance=balance))

    used = Budgets()
    for _ in range(99):
        used.allow(design(200), 400, 2**80)
    assert used.allow(design(10**6), 400, 2**80).budget > 990_000
    assert job_sizes.of_allocation(design(10**6), 100, 400) == Size.LONG
    assert job_sizes.of_allocation(design(10**6), 1, 400) == Size.SHORT


def test_a_worker_keeps_room_for_shorter_jobs(idle_site):
    client = idle_site.user("investigator")
    for number in range(9):
        backlog(client, f"trial-{number}", 1)
    idle_site.sql(f"UPDATE jobs SET size = {Size.LONG} WHERE id <= 5")
    idle_site.sql(f"UPDATE jobs SET size = {Size.MEDIUM} WHERE id IN (6, 7)")

    worker = scheduling.Worker(concurrency=2)
    with ThreadPoolExecutor(6) as pool:  # as its processes would, all at once
        taken = list(pool.map(lambda _: claim(idle_site, worker), range(6)))
    assert sorted(job.id for job in taken if job) == [1, 2, 6, 8]
    assert claim(idle_site, scheduling.Worker(concurrency=2)).id == 3

    first = next(job for job in taken if job and job.id == 1)
    running.run_claimed(idle_site.service, first)
    assert claim(idle_site, worker).id == 4


def test_trials_with_backlogs_take_turns_whatever_their_sizes(idle_site):
    client = idle_site.user("investigator")
    backlog(client, "first", 5)
    backlog(client, "second", 5)
    idle_site.sql(f"UPDATE jobs SET size = {Size.LONG} WHERE trial_id = 1")
    assert owners_served(idle_site, "allocation", 3) == ["trial 1", "trial 2", "trial 1"]
    backlog(client, "third", 1)
    assert owners_served(idle_site, "allocation", 3) == ["trial 3", "trial 2", "trial 1"]


def test_the_parts_of_trials_and_of_users_take_turns(idle_site, monkeypatch):
    monkeypatch.setattr(reference, "_BLOCK_RUNS", 10)
    monkeypatch.setattr(simulations, "JOB_SECONDS", 0)
    client = idle_site.user("investigator")
    trials = [backlog(client, name, 1) for name in ("first", "second")]
    owners_served(idle_site, "allocation", 2)
    ok(trials[0].post("/close"), 202)
    pilot = data.by_column(data.subjects(1, 40))
    request = {"design": data.design(), "pilot": pilot, "trials": 12, "runs": 39, "batches": 3}
    for _ in range(2):
        ok(client.post("/v1/simulations", json=request), 202)
    assert owners_served(idle_site, "analysis", 3) == ["trial 1", "user 1", "trial 1"]
    ok(trials[1].post("/close"), 202)
    assert owners_served(idle_site, "analysis", 4) == ["trial 2", "user 1", "trial 1", "trial 2"]

    # While its part runs, a trial lets the others go round without it.
    assert claim(idle_site, scheduling.Worker(1), "analysis").owner == "user 1"
    assert set(owners_served(idle_site, "analysis", 4)) == {"trial 1", "trial 2"}


def test_sizes_and_turns_do_not_depend_on_the_seed(tmp_path, monkeypatch):
    def played(seed):
        monkeypatch.setattr("rerand.features.trials.actions.new_seed", lambda: data.seed(seed))
        site = Site(tmp_path / str(seed))
        client = site.user("investigator")
        trials = [backlog(client, name, 3) for name in ("first", "second")]
        owners_served(site, "allocation", 6)
        ok(trials[0].post("/close"), 202)
        owners_served(site, "analysis", 2)
        jobs = site.sql("SELECT owner, kind, size, turn FROM jobs ORDER BY id")
        arms = site.sql("SELECT arm FROM assignments ORDER BY subject_id")
        site.close()
        return jobs, arms

    jobs, arms = played(1)
    other_jobs, other_arms = played(2)
    assert jobs == other_jobs
    assert arms != other_arms


@pytest.mark.long
def test_a_long_job_runs_outside_the_server_and_survives_its_process(
    quiet_site, monkeypatch, tmp_path
):
    started = []

    class DiesOnce(processes._Child):
        def __init__(self):
            super().__init__()
            started.append(self)
            if len(started) == 1:
                self._process.kill()

    monkeypatch.setattr(processes, "_Child", DiesOnce)
    monkeypatch.setitem(running.HANDLERS, "allocate", None)  # in this process
    trial = heavy.submit(quiet_site.user("investigator"), "heavy")
    with quiet_site.running_jobs():
        assert ok(trial.get("/cohorts/1?wait=60"))["status"] == "done"
        assert quiet_site.sql("SELECT size, attempts FROM jobs") == [(Size.LONG, 2)]
        trial.unblind()
        assert started[1].alive
        monkeypatch.setattr(processes, "IDLE_SECONDS", 0)
        wait_until(lambda: not started[1].alive, "the idle process to end")
    assert verify_bundle(trial.export(tmp_path), plain_runs=0).unchecked == []


@pytest.fixture
def many_blocks(idle_site, monkeypatch):
    """A cohort of 20 subjects, waiting for its 100 draws, which make 10 blocks."""
    monkeypatch.setattr(draws, "BLOCK_BYTES", 110)
    balance = {"method": "best-of", "budget": 100}
    trial = Trial.create(idle_site.user("investigator"), planned_cohorts=[20], balance=balance)
    ok(trial.send_cohort(data.subjects(1, 20), wait=0), 202)
    return trial


def test_no_transaction_holds_many_subjects_or_draws(idle_site, many_blocks, monkeypatch, tmp_path):
    monkeypatch.setattr(queries, "_PAGE", 5)
    transactions = [[]]
    engine = idle_site.service.database.engine
    event.listen(engine, "begin", lambda _: transactions.append([]))
    event.listen(engine, "before_cursor_execute", lambda *call: transactions[-1].append(call[2]))
    running.run_job(idle_site.service, 1)

    def counts(words):
        found = (sum(words in statement for statement in each) for each in transactions)
        return [count for count in found if count]

    assert counts("INSERT INTO draws") == [1] * 10
    assert counts("subjects.covariates") == [1] * 5
    with idle_site.running_jobs():
        many_blocks.unblind()
    assert verify_bundle(many_blocks.export(tmp_path)).unchecked == []


@pytest.mark.parametrize("rounding", [0, 1e-15], ids=["same", "another processor"])
def test_draws_left_by_an_interrupted_attempt_do_no_harm(
    idle_site, many_blocks, monkeypatch, tmp_path, rounding
):
    write_draws = DrawsCodec.write
    transaction = draws.brief_transaction

    def interrupted(*arguments):
        if idle_site.sql("SELECT count(*) FROM draws") == [(3,)]:
            raise MemoryError
        return transaction(*arguments)

    with monkeypatch.context() as patch:
        patch.setattr(DrawsCodec, "write", lambda c, a, d: write_draws(c, a, d + rounding))
        patch.setattr(draws, "brief_transaction", interrupted)
        running.run_job(idle_site.service, 1)
    assert ok(many_blocks.get("/cohorts/1"))["status"] == "pending"
    assert many_blocks.get("/cohorts/1/draws").status_code == 409

    with idle_site.running_jobs():
        many_blocks.unblind()
    assert idle_site.sql("SELECT count(*) FROM draws") == [(13 if rounding else 10,)]
    assert len(many_blocks.get("/cohorts/1/draws").text.splitlines()) == 1 + 100
    assert verify_bundle(many_blocks.export(tmp_path)).unchecked == []
