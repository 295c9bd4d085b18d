"""Whether a cohort sent now would be allocated."""

from sqlalchemy.exc import SQLAlchemyError

from rerand.core.service import Service
from rerand.core.vault import check_key
from rerand.db.schema import is_current
from rerand.db.tables.jobs import QUEUES
from rerand.errors import SetupError
from rerand.runner import worker_status

OK = "ok"
_ANSWER_SECONDS = 2


def check(service: Service) -> dict[str, str]:
    """For each part, `ok` or what is wrong with it."""
    return _database(service) | _workers(service)


def worker_problem(service: Service) -> str | None:
    """A worker has its own connection and its own key, so it checks them for itself."""
    problems = [state for state in _database(service).values() if state != OK]
    return problems[0] if problems else None


def _database(service: Service) -> dict[str, str]:
    found = {"database": OK, "migrations": "Not checked", "key": "Not checked"}
    part = "migrations"
    try:
        if not is_current(service.database):
            raise SetupError("The database is not up to date. Run `rerand migrate`")
        found[part], part = OK, "key"
        with service.database.read() as session:
            check_key(session, service.vault)
        found[part] = OK
    except SetupError as error:
        found[part] = str(error)
    except SQLAlchemyError:
        found["database"] = "The database does not answer"
    return found


def _workers(service: Service) -> dict[str, str]:
    if not service.settings.broker_url:
        alive = service.dispatchers and all(thread.is_alive() for thread in service.dispatchers)
        return {"workers": OK if alive else "The server is not running its jobs"}
    try:
        return {"broker": OK, "workers": _celery_workers(service.settings.broker_url)}
    except SetupError as error:
        return {"broker": str(error), "workers": "Not checked"}


def _celery_workers(broker_url: str) -> str:
    unserved = list(QUEUES)
    problem = None
    for answer in worker_status.ask(broker_url, _ANSWER_SECONDS):
        if answer.problem:
            problem = answer.problem
            continue
        unserved = [name for name in unserved if name not in answer.queues]
        if not unserved:
            return OK
    state = f"No worker takes: {', '.join(unserved)}"
    if problem:
        state += f". A worker answers, but cannot run jobs: {problem}"
    return state
