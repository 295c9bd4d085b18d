"""Prometheus metrics. None names a trial or a user, or depends on an arm or a draw."""

from collections.abc import Iterator

from prometheus_client import CollectorRegistry, Histogram, Metric, generate_latest
from prometheus_client.core import GaugeMetricFamily
from prometheus_client.registry import Collector
from sqlalchemy import func, select
from sqlalchemy.exc import SQLAlchemyError

from rerand import clock
from rerand.database.connection import Database
from rerand.jobs.models import Job, Kind
from rerand.trials.models import State, Trial

_METHODS = {"GET", "POST", "PUT", "PATCH", "DELETE"}


class Metrics(Collector):
    def __init__(self, database: Database) -> None:
        self._database = database
        self._registry = CollectorRegistry()
        self._registry.register(self)
        self._requests = Histogram(
            "rerand_request_seconds",
            "Requests to this process",
            ["method", "route", "status"],
            buckets=(0.01, 0.03, 0.1, 0.3, 1, 3, 10, 60),
            registry=self._registry,
        )

    def count_request(self, method: str, route: str | None, status: int, seconds: float) -> None:
        method = method if method in _METHODS else "other"  # or a caller could invent labels
        self._requests.labels(method, route or "other", status).observe(seconds)

    def text(self) -> bytes:
        return generate_latest(self._registry)

    def collect(self) -> Iterator[Metric]:
        try:
            gauges = self._gauges()
        except SQLAlchemyError:
            gauges = []
        yield GaugeMetricFamily("rerand_database_up", "Whether it answers", int(bool(gauges)))
        yield from gauges

    def _gauges(self) -> list[GaugeMetricFamily]:
        trials = GaugeMetricFamily("rerand_trials", "Trials", labels=["state"])
        jobs = GaugeMetricFamily("rerand_jobs", "Unfinished jobs", labels=["kind", "status"])
        ages = GaugeMetricFamily(
            "rerand_oldest_job_seconds", "The age of the oldest pending job", labels=["kind"]
        )
        with self._database.read() as session:
            for state in State:
                count = select(func.count()).where(Trial.state == state)
                trials.add_metric([state], session.scalars(count).one())
            for kind in Kind:
                for status in ("failed", "pending"):
                    query = select(func.count(), func.min(Job.created_at))
                    query = query.where(Job.kind == kind, Job.status == status)
                    number, oldest = session.execute(query).one()
                    jobs.add_metric([kind, status], number)
                ages.add_metric([kind], (clock.now() - oldest).total_seconds() if number else 0)
        return [trials, jobs, ages]
