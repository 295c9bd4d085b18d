"""Faults on real servers. `make drill` runs it, once for each of ROUNDS, with fresh servers."""

import os
import shutil
import signal
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing, contextmanager

import psycopg
import pytest
import redis as redis_client

from rerand.runner import broker
from tests.drill.drilling import Drill, before_the_load
from tests.support import data, faults
from tests.support.api import Trial, ok
from tests.support.clocked import Clock
from tests.support.servers import SECRET_KEY, compose_arguments, wait_until

ROUNDS = range(int(os.environ.get("DRILL_ROUNDS", "1")))


class ProductionDrill(Drill):
    """On PostgreSQL, Redis and Celery, through two servers."""

    def __init__(self, site, seed, postgres, redis):
        super().__init__(site, seed)
        self.postgres = postgres
        self.redis = redis
        self.database = site.env["RERAND_DATABASE_URL"]
        self.worker = site.workers[0]
        self.servers.append(site.serve())
        self.other = Trial.create(self.trial.client, name="other", planned_cohorts=[4] * 9)

    def sql(self, statement):
        with psycopg.connect(self.database) as connection:
            return connection.execute(statement).fetchall()

    def enroll_in_other_trial(self, wait):
        first = ok(self.other.get())["enrolled"]
        return ok(self.other.send_cohort(data.subjects(first, 4), wait=wait), 201, 202)

    @contextmanager
    def kill_worker(self):
        """Frozen first, to be sure that it holds a job when it dies."""

        def caught():
            self.worker.signal(signal.SIGSTOP)
            if self.sql("SELECT 1 FROM jobs WHERE status = 'pending' AND held_by IS NOT NULL"):
                return True
            self.worker.signal(signal.SIGCONT)
            return False

        wait_until(caught, "a job in hand")
        self.worker.kill()
        yield
        before = self.worker.log.read_text().count("Worker ready")
        self.worker.start().wait_for(
            lambda: self.worker.log.read_text().count("Worker ready") > before, "the worker"
        )

    @contextmanager
    def kill_server(self):
        """While its requests wait on the trial's lock, and with an emergency's event deferred."""
        with psycopg.connect(self.database) as connection:
            connection.execute("SELECT 1 FROM trials FOR UPDATE")
            yield
            server = self.random.choice(self.servers)
            server.kill()
        self.site.await_server(server.start())

    @contextmanager
    def flush_redis(self):
        with redis_client.from_url(self.redis.url) as connection:
            for _ in range(20):
                connection.flushall()
                time.sleep(0.05)
        yield

    @contextmanager
    def freeze_redis(self):
        with faults.frozen(self.redis.server):
            yield
            time.sleep(5.5)  # past the clients' time-out

    @contextmanager
    def restart_redis(self):
        self.redis.server.kill()
        yield
        self.redis.start()

    @contextmanager
    def restart_postgres(self):
        self.postgres.stop()
        time.sleep(1)
        self.postgres.start()
        yield

    @contextmanager
    def deliver_twice(self):
        with broker.celery_app(self.redis.url) as app:
            for (job,) in self.sql("SELECT id FROM jobs ORDER BY id DESC LIMIT 20") * 2:
                app.send_task(broker.TASK, args=[job], queue="allocation")
        yield

    @before_the_load
    @contextmanager
    def freeze_server_with_the_lock(self):
        server = self.servers[1]
        with ThreadPoolExecutor(1) as pool:
            sending = []

            def provoke():
                sending.append(pool.submit(self.enroll, [server]))

            with faults.frozen_with_lock(server, self.database, "study", provoke):
                yield
                assert self.enroll_in_other_trial(wait=30)["status"] == "done"
            sending[0].result()

    @before_the_load
    @contextmanager
    def freeze_worker_with_the_lock(self):
        def provoke():
            self.worker.signal(signal.SIGCONT)

        self.worker.signal(signal.SIGSTOP)
        self.enroll()
        with faults.frozen_with_lock(self.worker, self.database, "study", provoke):
            yield

    @before_the_load
    @contextmanager
    def crowd_waits_and_hangs_up(self):
        with faults.frozen(self.worker):
            number = self.enroll_in_other_trial(wait=0)["number"]
            with faults.crowd(self.trial.client, f"/v1/trials/other/cohorts/{number}?wait=60", 200):
                yield

    @contextmanager
    def fill_the_checkpoint_disk_and_lock_the_log(self):
        with self.site.disk.full(), faults.log_locked(self.database, "study"):
            yield

    @contextmanager
    def make_postgres_read_only(self):
        """As a hosted one is when its disk fills."""
        name = self.database.rpartition("/")[2]

        def set_read_only(setting):
            self.postgres.execute(
                f"ALTER DATABASE {name} SET default_transaction_read_only = {setting}"
            )
            self.postgres.execute(
                "SELECT pg_terminate_backend(pid, 5000) FROM pg_stat_activity "
                f"WHERE datname = '{name}'"
            )

        set_read_only("on")
        yield
        set_read_only("off")

    @contextmanager
    def step_the_clock_back_and_lose_a_job(self):
        """Its worker is dead and its message gone, so only the passing of time frees it."""
        with self.kill_worker():
            self.site.clock.advance(hours=-1)
            with redis_client.from_url(self.redis.url) as connection:
                connection.flushall()
            yield

    @before_the_load
    @contextmanager
    def heavy_cohorts_in_other_trials(self):
        """More of them than the worker has processes."""
        balance = {"method": "best-of", "budget": 1_000_000}
        design = {"planned_cohorts": [200], "balance": balance, "analysis": {"replicates": 19}}
        trials = [Trial.create(self.trial.client, name=f"heavy-{n}", **design) for n in range(5)]
        for trial in trials:
            ok(trial.send_cohort(data.subjects(0, 200), wait=0), 201, 202)
        yield
        for trial in trials:
            assert ok(trial.get("/cohorts/1?wait=60"))["status"] == "done"

    def restore_a_dump(self):
        """Under servers and workers that keep running."""
        dump = self.site.folder / "dump"

        def back_up():
            self.postgres.tool("pg_dump", "--format=custom", f"--file={dump}", self.database)

        def put_back():
            name = self.database.rpartition("/")[2]
            incoming = self.postgres.new_database()
            self.postgres.tool("pg_restore", f"--dbname={incoming}", dump)
            self.postgres.drop_database(self.database)
            self.postgres.execute(f"ALTER DATABASE {incoming.rpartition('/')[2]} RENAME TO {name}")

        seconds = self.survive_restore(back_up, put_back)
        none_lost = {"cohorts": ok(self.other.get())["cohorts"], "reason": "A drill"}
        ok(self.other.post("/recovery", json=none_lost))
        return seconds


class EmbeddedDrill(Drill):
    """On SQLite, with one server that runs its own jobs."""

    @contextmanager
    def fill_the_disk(self):
        with self.site.disk.full(self.site.server):
            yield

    @contextmanager
    def fill_the_disk_and_kill_the_server(self):
        with self.site.disk.full(self.site.server):
            yield
            self.site.server.kill()
        self.site.await_server(self.site.server.start())

    def put_back_the_home_folder(self):
        home = self.site.env["RERAND_HOME"]
        copy = self.site.folder / "copy"

        def back_up():
            with faults.frozen(self.site.server):
                shutil.copytree(home, copy)

        def put_back():
            self.site.server.kill()
            shutil.rmtree(home)
            shutil.copytree(copy, home)
            self.site.await_server(self.site.server.start())

        return self.survive_restore(back_up, put_back)


@pytest.fixture
def disk(tmp_path):
    with closing(faults.SmallDisk(tmp_path / "disk")) as made:
        yield made


def run(drill, lasting_faults, restore, folder, record_property):
    drill.random.shuffle(lasting_faults)
    middle = drill.random.randrange(len(lasting_faults))
    with closing(drill):
        seconds = [drill.survive(fault) for fault in lasting_faults[:middle]]
        seconds.append(restore())
        seconds += [drill.survive(fault) for fault in lasting_faults[middle:]]
        drill.check_the_record(folder)
    record_property("drill", (len(seconds), len(drill.acknowledged), max(seconds)))


@pytest.mark.parametrize("seed", ROUNDS)
def test_on_postgresql_redis_and_celery(seed, disk, install, postgres, redis, record_property):
    site = install(
        database_url=postgres.new_database(),
        broker_url=redis.url,
        secret_key=SECRET_KEY,
        checkpoint_dir=str(disk.folder / "checkpoints"),
    )
    site.disk = disk
    site.clock = Clock(site.folder / "clock").start()
    site.program = site.clock.program
    site.run(*compose_arguments("migrate"))
    site.workers = [
        site.spawn(*compose_arguments(f"{q}-worker")) for q in ("allocation", "analysis")
    ]
    site.server = site.serve(*compose_arguments("api"))
    for worker in site.workers:
        worker.wait_for(lambda worker=worker: "Worker ready" in worker.log.read_text(), "a worker")
    drill = ProductionDrill(site, seed, postgres, redis)
    lasting = [
        drill.kill_worker,
        drill.kill_server,
        drill.flush_redis,
        drill.freeze_redis,
        drill.restart_redis,
        drill.restart_postgres,
        drill.deliver_twice,
        drill.freeze_server_with_the_lock,
        drill.freeze_worker_with_the_lock,
        drill.crowd_waits_and_hangs_up,
        drill.fill_the_checkpoint_disk_and_lock_the_log,
        drill.make_postgres_read_only,
        drill.step_the_clock_back_and_lose_a_job,
        drill.heavy_cohorts_in_other_trials,
    ]
    run(drill, lasting, drill.restore_a_dump, site.folder, record_property)


@pytest.mark.parametrize("seed", ROUNDS)
def test_on_sqlite(seed, disk, install, record_property):
    site = install(home=str(disk.folder / "home"), checkpoint_dir=str(disk.folder / "checkpoints"))
    site.disk = disk
    site.server = site.serve()
    drill = EmbeddedDrill(site, seed)
    lasting = [drill.fill_the_disk, drill.fill_the_disk_and_kill_the_server]
    run(drill, lasting, drill.put_back_the_home_folder, site.folder, record_property)
