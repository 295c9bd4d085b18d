"""Whether a cohort sent now would be allocated."""

from sqlalchemy.exc import SQLAlchemyError

from rerand.core.service import Service
from rerand.core.vault import check_key
from rerand.db.schema import is_current
from rerand.db.tables.jobs import QUEUES
from rerand.errors import SetupError
from rerand.runner import worker_status

OK = "ok"
_NOT_CHECKED = "Not checked"
_ANSWER_SECONDS = 2


def check(service: Service) -> dict[str, str]:
    """For each part of the installation, `ok` or what is wrong with it."""
    return _database_states(service) | _worker_states(service)


def worker_problem(service: Service) -> str | None:
    """What keeps this worker from running jobs. It has its own connection and key to check."""
    for state in _database_states(service).values():
        if state != OK:
            return state
    return None


def _database_states(service: Service) -> dict[str, str]:
    states = {"database": OK, "migrations": _NOT_CHECKED, "key": _NOT_CHECKED}
    try:
        states["migrations"] = _migrations_state(service)
        if states["migrations"] == OK:
            states["key"] = _key_state(service)
    except SQLAlchemyError:
        states["database"] = "The database does not answer"
    return states


def _migrations_state(service: Service) -> str:
    try:
        if is_current(service.database):
            return OK
    except SetupError as error:  # it was written by a newer rerand
        return str(error)
    return "The database is not up to date. Run `rerand migrate`"


def _key_state(service: Service) -> str:
    try:
        with service.database.read() as session:
            check_key(session, service.vault)
    except SetupError as error:
        return str(error)
    return OK


def _worker_states(service: Service) -> dict[str, str]:
    broker_url = service.settings.broker_url
    if not broker_url:
        return {"workers": _embedded_state(service)}
    try:
        return {"broker": OK, "workers": _celery_state(broker_url)}
    except SetupError as error:
        return {"broker": str(error), "workers": _NOT_CHECKED}


def _embedded_state(service: Service) -> str:
    threads = service.dispatchers
    if threads and all(thread.is_alive() for thread in threads):
        return OK
    return "The server is not running its jobs"


def _celery_state(broker_url: str) -> str:
    """It is `ok` as soon as every queue has a worker that can run its jobs."""
    unserved = list(QUEUES)
    problem = None
    for status in worker_status.ask(broker_url, _ANSWER_SECONDS):
        if status.problem:
            problem = status.problem
            continue
        unserved = [name for name in unserved if name not in status.queues]
        if not unserved:
            return OK

    state = f"No worker takes: {', '.join(unserved)}"
    if problem:
        state += f". A worker answers, but cannot run jobs: {problem}"
    return state
