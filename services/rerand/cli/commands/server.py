"""Commands for the operator, on the server."""

import gc
import os
from collections.abc import Iterator
from contextlib import closing, contextmanager
from pathlib import Path
from typing import Annotated

import typer

from rerand.cli import output
from rerand.cli.arguments import CORES, Yes
from rerand.cli.client import Client
from rerand.errors import Refusal
from rerand.settings import Settings

_DEFAULT_CONCURRENCY = max(2, min(4, CORES))


@contextmanager
def _collector_paused() -> Iterator[None]:
    """Pause the garbage collector, which would slow large imports by a quarter and free little."""
    gc.disable()
    try:
        yield
    finally:
        gc.freeze()
        gc.enable()


def serve(
    port: Annotated[int, typer.Option(min=0, max=65535, help="0 takes any free port.")] = 8000,
    host: Annotated[str, typer.Option(help="0.0.0.0 opens it to the network.")] = "127.0.0.1",
) -> None:
    """Serve the console and the API. By default it uses SQLite and runs its own jobs."""
    with _collector_paused():
        from rerand.web import server

    server.serve(Settings.from_environment(), host, port)


def worker(
    queue: Annotated[
        list[str] | None, typer.Option(help="allocation or analysis. By default, both.")
    ] = None,
    concurrency: Annotated[
        int,
        typer.Option(min=1, help="Long jobs at once on each queue. Two shorter ones can run too."),
    ] = _DEFAULT_CONCURRENCY,
) -> None:
    """Run jobs as a Celery worker. Needs RERAND_BROKER_URL."""
    with _collector_paused():
        from rerand.db.tables.jobs import QUEUES
        from rerand.worker.app import work

    queues = queue or list(QUEUES)
    if any(name not in QUEUES for name in queues):
        raise Refusal(f"The queues are: {', '.join(QUEUES)}")
    work(queues, concurrency)


def migrate() -> None:
    """Create the database's tables, or bring them up to date."""
    from rerand.db import schema
    from rerand.db.connection import Database

    database = Database(Settings.from_environment())
    schema.migrate(database)
    for warning in schema.warnings(database):
        output.note(f"Warning: {warning}.")
    output.note("The database is up to date.")


def health(
    worker: Annotated[bool, typer.Option("--worker", help="Ask this host's workers.")] = False,
) -> None:
    """Exit with 0 if the server at RERAND_URL answers. For a container's health check."""
    if worker:
        from rerand.worker.health import check_local_workers

        check_local_workers(Settings.from_environment())
    else:
        Client(anonymous=True).get("/health")
    output.say("ok")


def backup(target: Annotated[Path, typer.Argument(metavar="FILE")]) -> None:
    """Copy the SQLite database, even while it is in use. The key is not in the copy."""
    from rerand.core.service import open_database
    from rerand.features.recovery.operator import back_up

    database = open_database(Settings.from_environment())
    back_up(database, target)
    output.note(f"Saved {target}. Keep the secret key too, in another place.")


def restore(source: Annotated[Path, typer.Argument(metavar="FILE")], yes: Yes = False) -> None:
    """Put a backup in place of the SQLite database. Stop the server first."""
    from rerand.features.recovery import operator

    output.confirm("Is the server stopped? Whatever came after the backup will be missing.", yes)
    paused = operator.restore(Settings.from_environment(), source)
    _report_paused(paused)


def after_restore() -> None:
    """Pause every trial until its lost cohorts are accounted for. Run it after any restore."""
    from rerand.core.service import open_database
    from rerand.features.recovery.operator import pause_all

    paused = pause_all(open_database(Settings.from_environment()))
    _report_paused(paused)


def _report_paused(trials: list[str]) -> None:
    from rerand.core import restore_warnings
    from rerand.core.service import open_database

    output.say(
        "Paused until an investigator runs `rerand recover`, or opens the trial in the console: "
        f"{', '.join(trials) or 'none'}"
    )
    with (
        closing(open_database(Settings.from_environment())) as database,
        database.read() as session,
    ):
        output.warn(
            f"{warning}." for warning in restore_warnings.operator_warnings(database, session)
        )


def rotate_key() -> None:
    """Put all secrets under the key in RERAND_NEW_SECRET_KEY, or under a new key file."""
    from rerand.core.service import open_service
    from rerand.features.recovery import operator

    settings = Settings.from_environment()
    new_key = os.environ.get("RERAND_NEW_SECRET_KEY")
    count = operator.rotate_key(open_service(settings), new_key or None)
    where = "Set RERAND_SECRET_KEY to it" if settings.secret_key else "It is in the key file"
    output.note(f"{count} secrets are under the new key. {where}. Restart servers and workers.")
    output.note("Earlier backups still need the old key.")
