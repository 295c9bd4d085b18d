"""Faults on real PostgreSQL, Redis and Celery, while 16 clients enroll through two servers.

`make drill` runs the long form, by setting DRILL_ROUNDS.
"""

import itertools
import json
import os
import random
import signal
import time
from concurrent.futures import ThreadPoolExecutor

import httpx
import psycopg
import pytest
import redis as redis_client

from rerand.jobs import broker
from tests.support import data
from tests.support.api import Trial, ok
from tests.support.servers import wait_until

ROUNDS = int(os.environ.get("DRILL_ROUNDS", "1"))
CLIENTS = 16
RECOVERY_SECONDS = 30
HANG_SECONDS = 60


class Drill:
    def __init__(self, site, postgres, redis):
        self.site, self.postgres, self.redis = site, postgres, redis
        self.servers = [site.server, site.serve()]
        self.client = site.client("investigator")
        self.trial = Trial.create(
            self.client,
            planned_cohorts=[30] * 100,
            balance={"budget": 100_000, "schedule": "uniform"},
            analysis={"replicates": 19},
        )
        self.numbers, self.acknowledged = itertools.count(), {}
        self.random = random.Random(0)

    def enroll(self, _):
        """One client: a cohort is sent again, to either server, until it is acknowledged."""
        with httpx.Client(
            headers=self.client.headers, timeout=HANG_SECONDS, trust_env=False
        ) as http:
            for _ in range(2):
                number = next(self.numbers)
                request = {"json": {"subjects": data.subjects(30 * number, 30)}}
                request["headers"] = {"Idempotency-Key": str(number)}
                while number not in self.acknowledged:
                    url = f"{self.random.choice(self.servers).url}/v1/trials/study/cohorts"
                    try:
                        response = http.post(url, **request)
                    except (httpx.NetworkError, httpx.RemoteProtocolError):  # a time-out fails
                        time.sleep(0.2)
                        continue
                    if response.status_code != 503:
                        self.acknowledged[number] = ok(response, 201, 202)["number"]
                    time.sleep(self.random.uniform(0, 1))

    def sql(self, statement):
        with psycopg.connect(self.site.env["RERAND_DATABASE_URL"]) as connection:
            return connection.execute(statement).fetchall()

    def kill_worker(self):
        """Frozen first, to be sure that it holds a job when it dies."""
        worker = self.site.workers[0]

        def caught():
            worker.signal(signal.SIGSTOP)
            if self.sql("SELECT 1 FROM jobs WHERE status = 'pending' AND held_until > now()"):
                return True
            worker.signal(signal.SIGCONT)
            return False

        wait_until(caught, "a job in hand")
        worker.kill()
        self.start_worker(worker)

    def start_worker(self, worker):
        before = worker.log.read_text().count("Worker ready")
        worker.start().wait_for(
            lambda: worker.log.read_text().count("Worker ready") > before, "the worker"
        )

    def kill_server(self):
        """While its requests wait on the trial's lock."""
        server = self.random.choice(self.servers)
        with psycopg.connect(self.site.env["RERAND_DATABASE_URL"]) as connection:
            connection.execute("SELECT 1 FROM trials FOR UPDATE")
            time.sleep(1.5)
            server.kill()
        self.site.await_server(server.start())

    def flush_redis(self):
        with redis_client.from_url(self.redis.url) as connection:
            for _ in range(20):
                connection.flushall()
                time.sleep(0.05)

    def freeze_redis(self):
        self.redis.server.signal(signal.SIGSTOP)
        time.sleep(6)
        self.redis.server.signal(signal.SIGCONT)

    def restart_redis(self):
        self.redis.server.kill()
        time.sleep(1)
        self.redis.start()

    def restart_postgres(self):
        self.postgres.stop()
        time.sleep(1)
        self.postgres.start()

    def deliver_twice(self):
        with broker.celery_app(self.redis.url) as app:
            for (job,) in self.sql("SELECT id FROM jobs ORDER BY id DESC LIMIT 20") * 2:
                app.send_task(broker.TASK, args=[job], queue="allocation")

    def survive(self, fault):
        """Returns the seconds from recovery until every acknowledged cohort was allocated."""
        with ThreadPoolExecutor(CLIENTS) as pool:
            clients = pool.map(self.enroll, range(CLIENTS))
            time.sleep(self.random.uniform(0, 0.3))
            fault()
            recovered = time.monotonic()
            list(clients)
        waiting = "SELECT 1 FROM jobs WHERE status != 'done'"
        left = RECOVERY_SECONDS - (time.monotonic() - recovered)
        wait_until(lambda: not self.sql(waiting), f"allocation after {fault.__name__}", left)
        return time.monotonic() - recovered


@pytest.fixture
def drill(production, postgres, redis):
    for worker in production.workers:
        worker.wait_for(lambda worker=worker: "Worker ready" in worker.log.read_text(), "a worker")
    made = Drill(production, postgres, redis)
    yield made
    made.client.close()


def test_every_acknowledged_cohort_is_allocated_once_and_in_order(drill, tmp_path):
    faults = [drill.kill_worker, drill.kill_server, drill.flush_redis, drill.freeze_redis]
    faults += [drill.restart_redis, drill.restart_postgres, drill.deliver_twice]
    slowest = max(drill.survive(fault) for fault in faults * ROUNDS)

    expected = list(range(1, len(drill.acknowledged) + 1))
    assert sorted(drill.acknowledged.values()) == expected
    events = drill.trial.events()
    assert [e["data"]["cohort"] for e in events if e["action"] == "cohort.allocated"] == expected
    first_ids = {
        e["payloads"]["subjects"]["body"]["subjects"][0]["id"]: e["data"]["cohort"]
        for e in events
        if e["action"] == "cohort.submitted"
    }
    assert first_ids == {f"P{30 * sent}": cohort for sent, cohort in drill.acknowledged.items()}
    drill.trial.unblind()
    bundle = drill.trial.export(tmp_path)
    report = json.loads(drill.site.run("verify", bundle, "--plain-runs", 0, "--json").stdout)
    assert report["unchecked"] == []
    print(
        f"Survived {len(faults) * ROUNDS} faults over {len(expected)} cohorts. "
        f"The slowest recovery took {slowest:.1f} s."
    )


def test_readiness_names_what_is_down_and_an_emergency_needs_none_of_it(production, redis):
    def checks():
        return client.get("/health/ready").json()["checks"]

    with production.client("investigator") as client:
        wait_until(lambda: set(checks().values()) == {"ok"}, "readiness")
        assert list(checks()) == ["database", "migrations", "key", "broker", "workers"]
        trial = Trial.create(client, blinded=True)
        trial.enroll(1, 6)
        production.workers[0].kill()
        wait_until(lambda: checks()["workers"] == "No worker takes: allocation", "the news")
        production.workers[1].kill()
        redis.server.kill()
        wait_until(lambda: "does not answer" in checks()["broker"], "the news")
        assert client.get("/health/ready").status_code == 503

        seen = ok(trial.post("/emergencies", json={"id": "P1", "reason": "Anaphylaxis"}), 201)
        assert seen["arm"] in ("drug", "placebo")
        ok(trial.send_cohort(data.subjects(7, 6), wait=0), 202)
        metrics = client.get("/metrics").text
        assert 'rerand_jobs{kind="allocate",status="pending"} 1.0' in metrics
        assert "study" not in metrics
