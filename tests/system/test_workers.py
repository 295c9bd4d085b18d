"""Sharing the workers, and what they ask of Celery and Redis, on the real programs."""

import signal
import sys
from contextlib import ExitStack, contextmanager
from dataclasses import replace

import psycopg
import pytest
import redis as redis_client

from rerand.errors import SetupError
from rerand.features.recovery.operator import rotate_key
from rerand.runner import broker, readiness
from tests.support import data, heavy
from tests.support.api import Trial, ok
from tests.support.certificates import Authority
from tests.support.programs import redis_server
from tests.support.servers import SECRET_KEY, Process, Redis, free_port, wait_until
from tests.support.site import Site

pytestmark = pytest.mark.long

SPAWNING = """
import os, billiard
billiard.set_start_method("spawn")  # what billiard chooses on macOS and Windows
os.register_at_fork(after_in_child=lambda: print("A process was forked", flush=True))
from rerand.cli.main import main
main()
"""


@pytest.fixture
def server(postgres, migrated_postgres, tmp_path):
    """In this process, on PostgreSQL."""
    site = Site(tmp_path / "server", postgres.new_database(copy_of=migrated_postgres))
    yield site
    site.close()


def use_broker(server, url):
    server.service.settings = replace(server.settings, broker_url=url)


def beside(server, install):
    """For the commands of a worker that belongs to this server."""
    settings = server.service.settings
    return install(
        database_url=settings.database_url, broker_url=settings.broker_url, secret_key=SECRET_KEY
    )


def start_worker(commands, *options):
    worker = commands.spawn("worker", "--concurrency", "1", *options)
    worker.wait_for(lambda: "Worker ready" in worker.log.read_text(), "the worker")
    return worker


def await_workers(server, state):
    wait_until(lambda: readiness.check(server.service)["workers"].startswith(state), state)


@contextmanager
def unable_to_finish(server):
    """The jobs of the trials so far, which cannot store a result without their trial's lock."""
    with psycopg.connect(server.settings.database_url) as connection:
        connection.execute("SELECT 1 FROM trials FOR NO KEY UPDATE")
        yield


@pytest.mark.parametrize("runner", ["embedded", "celery"])
def test_a_light_cohort_passes_heavy_ones_which_then_finish(server, install, request, runner):
    if runner == "celery":
        use_broker(server, request.getfixturevalue("redis").url)
        start_worker(beside(server, install), "--queue", "allocation")
    client = server.user("investigator")
    heavies = [heavy.submit(client, f"heavy-{number}") for number in range(5)]

    with ExitStack() as running:
        with unable_to_finish(server):
            running.enter_context(server.running_jobs())
            wait_until(lambda: server.sql("SELECT 1 FROM jobs WHERE attempts > 0"), "a heavy job")
            light = Trial.create(client)
            light.enroll(1, 12)
            light.enroll(13, 12)
            assert {ok(trial.get("/cohorts/1"))["status"] for trial in heavies} == {"pending"}
        for trial in heavies:
            assert ok(trial.get("/cohorts/1?wait=60"))["status"] == "done"


def test_messages_do_not_pile_up_and_lost_ones_are_sent_again(server, redis):
    client = server.user("investigator")
    for number in range(broker.MOST_MESSAGES + 2):
        trial = Trial.create(client, name=f"trial-{number}")
        ok(trial.send_cohort(data.subjects(1, 4), wait=0), 202)

    with redis_client.from_url(redis.url) as keys, broker.celery_app(redis.url) as app:
        for _ in range(2):
            for _ in range(20):
                broker.wake_workers(server.service.database, app)
            assert keys.llen("allocation") == broker.MOST_MESSAGES
            keys.flushall()


def test_readiness_asks_the_processes_that_run_jobs_and_leaves_nothing_in_redis(
    server, install, redis
):
    use_broker(server, redis.url)
    commands = beside(server, install)
    worker = start_worker(commands)
    await_workers(server, "ok")

    with redis_client.from_url(redis.url) as connection:

        def stored():
            return {key: connection.dump(key) for key in connection.scan_iter("*")}

        before = stored()
        worker.signal(signal.SIGSTOP)
        worker.process.send_signal(signal.SIGCONT)  # the main process alone
        assert readiness.check(server.service)["workers"] == "No worker takes: allocation, analysis"
        worker.signal(signal.SIGCONT)  # its late answer finds nobody listening
        await_workers(server, "ok")
        after = stored()
    for keys in (before, after):
        del keys[b"_kombu.binding_deadlines"]  # a fixed number of times, which kombu moves on
    assert after == before

    rotate_key(server.service, "another key, which the worker does not have")
    await_workers(server, "No worker takes: allocation, analysis. A worker answers, but cannot")
    assert "RERAND_SECRET_KEY" in commands.run("health", "--worker", check=False).stderr


class RedisWithTls(Redis):
    def __init__(self, folder, authority, **certificate):
        authority.server_context(**certificate)
        chain = authority.path.with_name("server.pem")
        self.port = free_port()
        self.url = f"rediss://127.0.0.1:{self.port}/0"
        self.trusting_url = f"{self.url}?ssl_ca_certs={authority.path}"
        command = [redis_server(), "--bind", "127.0.0.1", "--save", ""]
        command += ["--port", "0", "--tls-port", str(self.port), "--tls-auth-clients", "no"]
        command += ["--tls-cert-file", chain, "--tls-key-file", chain]
        self.server = Process(command, folder / "redis.log", cwd=folder)
        self.start()


@pytest.fixture
def redis_with_tls(tmp_path, request):
    authority = Authority(tmp_path)

    def start(**certificate):
        started = RedisWithTls(tmp_path, authority, **certificate)
        request.addfinalizer(started.server.kill)
        return started

    return start


def test_a_brokers_certificate_is_checked(server, install, redis_with_tls):
    ok(Trial.create(server.user("investigator")).send_cohort(data.subjects(1, 4), wait=0), 202)
    sound = redis_with_tls()
    refusals = {
        redis_with_tls(address="127.0.0.2").trusting_url: "not for the host",
        redis_with_tls(days_left=-1).trusting_url: "certificate has expired",
        f"{sound.url}?ssl_ca_certs=missing.pem": "must name a readable file",
        f"{sound.url}?ssl_cert_reqs=requried": "must be required or none",
        sound.trusting_url.replace("//", "//nobody:hunter2@", 1): "refuses the user or password",
        sound.url: "certificate is not trusted",
    }
    for url, cause in refusals.items():
        use_broker(server, url)
        assert cause in readiness.check(server.service)["broker"]
        with pytest.raises(SetupError, match=cause), broker.celery_app(url) as app:
            broker.wake_workers(server.service.database, app)
    assert "add ?ssl_ca_certs=FILE" in beside(server, install).run("worker", check=False).stderr

    # On another port, since kombu pools connections by address, whatever their TLS options.
    with broker.celery_app(f"{redis_with_tls().url}?ssl_cert_reqs=none") as app:
        broker.wake_workers(server.service.database, app)


def test_a_spawned_worker_runs_jobs_over_tls(server, install, redis_with_tls):
    use_broker(server, redis_with_tls().trusting_url)
    commands = beside(server, install)
    commands.program = [sys.executable, "-c", SPAWNING]
    worker = start_worker(commands, "--queue", "allocation")
    wait_until(
        lambda: readiness.check(server.service)["workers"] == "No worker takes: analysis",
        "its processes",
    )
    with server.running_jobs():
        Trial.create(server.user("investigator")).enroll(1, 12)
    wait_until(lambda: '"message": "Job done"' in worker.log.read_text(), "its log")
    assert "forked" not in worker.log.read_text()
