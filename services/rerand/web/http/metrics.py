"""Prometheus metrics. None names a trial or a user, or depends on an arm or a draw."""

from collections.abc import Iterator

from prometheus_client import CollectorRegistry, Histogram, Metric, generate_latest
from prometheus_client.core import GaugeMetricFamily
from prometheus_client.registry import Collector
from sqlalchemy import func, select
from sqlalchemy.exc import SQLAlchemyError
from sqlalchemy.orm import Session

from rerand import clock
from rerand.core import restore_warnings
from rerand.core.service import Service
from rerand.db.tables.jobs import Job, Kind
from rerand.db.tables.trials import Pause, State, Trial
from rerand.features.subjects.backlog import count_deferred

_METHODS = {"GET", "POST", "PUT", "PATCH", "DELETE"}


class Metrics(Collector):
    def __init__(self, service: Service) -> None:
        self._service = service
        self.readers: set[str] = set()
        """The digests of the tokens that were valid when they last asked."""
        self._process_registry = CollectorRegistry()
        self._requests = Histogram(
            "rerand_request_seconds",
            "Requests to this process",
            ["method", "route", "status"],
            buckets=(0.01, 0.03, 0.1, 0.3, 1, 3, 10, 60),
            registry=self._process_registry,
        )

    def count_request(self, method: str, route: str | None, status: int, seconds: float) -> None:
        if method not in _METHODS:
            method = "other"  # Otherwise a caller could invent labels without end.
        self._requests.labels(method, route or "other", status).observe(seconds)

    def text(self) -> bytes:
        return generate_latest(self) + generate_latest(self._process_registry)

    def text_without_database(self, *, with_requests: bool) -> bytes:
        """That the database is down is no secret: readiness tells anyone."""
        text = generate_latest(_DatabaseDown())
        if with_requests:
            text += generate_latest(self._process_registry)
        return text

    def collect(self) -> Iterator[Metric]:
        try:
            gauges = self._gauges()
        except SQLAlchemyError:
            gauges = []
        yield _database_up(bool(gauges))
        yield from gauges

    def _gauges(self) -> list[GaugeMetricFamily]:
        database = self._service.database
        with database.read() as session:
            paused = _paused_trials(session)
            lost = len(restore_warnings.lost_trials(database, session))
            trials = _trials_by_state(session)
            job_gauges = _job_gauges(session)
        deferred = sum(count_deferred(self._service).values())
        return [
            trials,
            paused,
            GaugeMetricFamily("rerand_lost_trials", "Trials that a restore lost whole", lost),
            GaugeMetricFamily("rerand_deferred_events", "Events not yet in their log", deferred),
            *job_gauges,
        ]


class _DatabaseDown(Collector):
    def collect(self) -> Iterator[Metric]:
        yield _database_up(False)


def _trials_by_state(session: Session) -> GaugeMetricFamily:
    gauge = GaugeMetricFamily("rerand_trials", "Trials", labels=["state"])
    for state in State:
        count = select(func.count()).where(Trial.state == state)
        gauge.add_metric([state], session.scalars(count).one())
    return gauge


def _paused_trials(session: Session) -> GaugeMetricFamily:
    gauge = GaugeMetricFamily(
        "rerand_paused_trials", "Trials that cannot enroll or go on", labels=["cause"]
    )
    gauge.add_metric(["restore"], restore_warnings.count_paused(session))
    # The pause of a whole trial names no site.
    by_investigator = select(func.count()).where(Pause.site_key == "")
    gauge.add_metric(["investigator"], session.scalars(by_investigator).one())
    return gauge


def _job_gauges(session: Session) -> list[GaugeMetricFamily]:
    counts = GaugeMetricFamily("rerand_jobs", "Unfinished jobs", labels=["kind", "status"])
    ages = GaugeMetricFamily(
        "rerand_oldest_job_seconds", "The age of the oldest pending job", labels=["kind"]
    )
    for kind in Kind:
        for status in ("failed", "pending"):
            query = select(func.count(), func.min(Job.created_at))
            query = query.where(Job.kind == kind, Job.status == status)
            count, oldest = session.execute(query).one()
            counts.add_metric([kind, status], count)
            if status == "pending":
                age = (clock.now() - oldest).total_seconds() if count else 0
                ages.add_metric([kind], age)
    return [counts, ages]


def _database_up(answers: bool) -> GaugeMetricFamily:
    return GaugeMetricFamily("rerand_database_up", "Whether it answers", int(answers))
