"""Prometheus metrics. None names a trial or a user, or depends on an arm or a draw."""

from collections.abc import Iterator

from prometheus_client import CollectorRegistry, Histogram, Metric, generate_latest
from prometheus_client.core import GaugeMetricFamily
from prometheus_client.registry import Collector
from sqlalchemy import func, select
from sqlalchemy.exc import SQLAlchemyError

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
        self._of_process = CollectorRegistry()
        self._requests = Histogram(
            "rerand_request_seconds",
            "Requests to this process",
            ["method", "route", "status"],
            buckets=(0.01, 0.03, 0.1, 0.3, 1, 3, 10, 60),
            registry=self._of_process,
        )

    def count_request(self, method: str, route: str | None, status: int, seconds: float) -> None:
        method = method if method in _METHODS else "other"  # or a caller could invent labels
        self._requests.labels(method, route or "other", status).observe(seconds)

    def text(self) -> bytes:
        return generate_latest(self) + generate_latest(self._of_process)

    def text_without_database(self, *, with_requests: bool) -> bytes:
        """That the database is down is no secret: readiness tells anyone."""
        text = generate_latest(_DatabaseDown())
        return text + generate_latest(self._of_process) if with_requests else text

    def collect(self) -> Iterator[Metric]:
        try:
            gauges = self._gauges()
        except SQLAlchemyError:
            gauges = []
        yield _database_up(bool(gauges))
        yield from gauges

    def _gauges(self) -> list[GaugeMetricFamily]:
        trials = GaugeMetricFamily("rerand_trials", "Trials", labels=["state"])
        jobs = GaugeMetricFamily("rerand_jobs", "Unfinished jobs", labels=["kind", "status"])
        ages = GaugeMetricFamily(
            "rerand_oldest_job_seconds", "The age of the oldest pending job", labels=["kind"]
        )
        paused = GaugeMetricFamily(
            "rerand_paused_trials", "Trials that cannot enroll or go on", labels=["cause"]
        )
        database = self._service.database
        with database.read() as session:
            paused.add_metric(["restore"], restore_warnings.count_paused(session))
            by_investigator = select(func.count()).where(Pause.site_key == "")
            paused.add_metric(["investigator"], session.scalars(by_investigator).one())
            lost = len(restore_warnings.lost_trials(database, session))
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
        deferred = sum(count_deferred(self._service).values())
        return [
            trials,
            paused,
            GaugeMetricFamily("rerand_lost_trials", "Trials that a restore lost whole", lost),
            GaugeMetricFamily("rerand_deferred_events", "Events not yet in their log", deferred),
            jobs,
            ages,
        ]


class _DatabaseDown(Collector):
    def collect(self) -> Iterator[Metric]:
        yield _database_up(False)


def _database_up(answers: bool) -> GaugeMetricFamily:
    return GaugeMetricFamily("rerand_database_up", "Whether it answers", int(answers))
