"""Whether a cohort sent now would be allocated."""

from kombu.exceptions import OperationalError
from redis.exceptions import RedisError
from sqlalchemy.exc import SQLAlchemyError

from rerand.database.schema import is_current
from rerand.errors import SetupError
from rerand.jobs.broker import celery_app
from rerand.jobs.models import QUEUES
from rerand.service import Service
from rerand.vault import check_key

OK = "ok"


def check(service: Service) -> dict[str, str]:
    """For each part, `ok` or what is wrong with it."""
    return _database(service) | _workers(service)


def listening_workers(broker_url: str | None, seconds: float) -> dict[str, list[str]]:
    """Each worker that answers through the broker, with its queues."""
    with celery_app(broker_url) as app:
        app.conf.broker_transport_options["max_retries"] = 0
        try:
            replies = app.control.inspect(timeout=seconds).active_queues() or {}
        except (OperationalError, RedisError):
            raise SetupError("The broker does not answer. Check RERAND_BROKER_URL") from None
    return {name: [queue["name"] for queue in queues] for name, queues in replies.items()}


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
        served = listening_workers(service.settings.broker_url, 1).values()
    except SetupError as error:
        return {"broker": str(error), "workers": "Not checked"}
    idle = [queue for queue in QUEUES if not any(queue in queues for queues in served)]
    return {"broker": OK, "workers": f"No worker takes: {', '.join(idle)}" if idle else OK}
