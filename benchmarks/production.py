"""rerand on PostgreSQL, Redis and Celery, on loopback, as docker-compose.yml runs it."""

import tempfile
from contextlib import contextmanager
from pathlib import Path

import numpy as np

from tests.support.servers import SECRET_KEY, Installation, Postgres, Redis, compose_arguments

WIDTH = 10


@contextmanager
def production():
    with tempfile.TemporaryDirectory() as name:
        postgres, redis = Postgres(), Redis(Path(name))
        postgres.stop()
        postgres.server.command.remove("-F")  # the tests do without fsync, but a trial must not
        postgres.start()
        site = Installation(
            Path(name),
            database_url=postgres.new_database(),
            broker_url=redis.url,
            secret_key=SECRET_KEY,
        )
        try:
            site.run("migrate")
            site.workers = [
                site.spawn(*compose_arguments(f"{q}-worker")) for q in ("allocation", "analysis")
            ]
            site.server = site.serve(*compose_arguments("api"))
            for worker in site.workers:
                worker.wait_for(lambda w=worker: "Worker ready" in w.log.read_text(), "a worker")
            yield site
        finally:
            site.close()
            redis.server.kill()
            postgres.close()


def design(name, sizes, **changes):
    return {
        "name": name,
        "arms": [{"name": "drug"}, {"name": "placebo"}],
        "planned_cohorts": sizes,
        "covariates": [{"name": f"x{j}", "type": "continuous"} for j in range(WIDTH)],
        "outcomes": [{"name": "score", "type": "continuous"}],
    } | changes


def subjects(first, count):
    """Synthetic."""
    rows = np.random.default_rng(first).normal(size=(count, WIDTH)).round(3).tolist()
    return [
        {"id": f"P{number}", "covariates": {f"x{j}": value for j, value in enumerate(row)}}
        for number, row in enumerate(rows, first)
    ]
