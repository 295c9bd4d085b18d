"""Commands for the operator, on the server."""

import os
from functools import partial
from typing import Annotated

import typer

from rerand.cli import output
from rerand.errors import Refusal
from rerand.settings import Settings

PANEL = "On the server"

app = typer.Typer()
user_app = typer.Typer(no_args_is_help=True, help="Manage accounts.")
app.add_typer(user_app, name="user", rich_help_panel=PANEL)
command = partial(app.command, rich_help_panel=PANEL)


@command()
def serve(
    port: Annotated[int, typer.Option(min=0, max=65535, help="0 takes any free port.")] = 8000,
    host: Annotated[str, typer.Option(help="0.0.0.0 opens it to the network.")] = "127.0.0.1",
) -> None:
    """Serve the API. With nothing configured, it uses SQLite and runs its own jobs."""
    from rerand.api import server

    server.serve(Settings.from_environment(), host, port)


@command()
def worker(
    queue: Annotated[
        list[str] | None, typer.Option(help="allocation or analysis. By default, both.")
    ] = None,
    concurrency: Annotated[int, typer.Option(min=1, help="How many jobs at once.")] = max(
        2, min(4, os.cpu_count() or 1)
    ),
) -> None:
    """Run jobs as a Celery worker. Needs RERAND_BROKER_URL."""
    from rerand.jobs.models import QUEUES
    from rerand.worker.app import work

    if not set(queue or ()) <= QUEUES.keys():
        raise Refusal(f"The queues are: {', '.join(QUEUES)}")
    work(Settings.from_environment(), queue or list(QUEUES), concurrency)


@command()
def migrate() -> None:
    """Create the database's tables, or bring them up to date."""
    from rerand.database import schema
    from rerand.database.connection import Database

    schema.migrate(Database(Settings.from_environment()))
    output.note("The database is up to date.")


@command()
def health(
    worker: Annotated[bool, typer.Option("--worker", help="Ask this host's workers.")] = False,
) -> None:
    """Exit with 0 if the server at RERAND_URL answers. For a container's health check."""
    if worker:
        from rerand.worker.health import check_local_workers

        check_local_workers(Settings.from_environment())
    else:
        from rerand.cli.client import Client

        Client(anonymous=True).get("/health")
    output.say("ok")


@user_app.command("add")
def add_user(name: str) -> None:
    """Add a user and print their token. It is shown only this once."""
    from rerand.accounts import actions
    from rerand.formats.events import OPERATOR_ACTOR
    from rerand.service import open_database

    database = open_database(Settings.from_environment())
    output.say(actions.add_user(database, actor=OPERATOR_ACTOR, name=name))
