"""Commands for webhooks and email."""

from typing import Annotated, Any

import typer

from rerand.cli import output
from rerand.cli.arguments import AsJson, TrialName
from rerand.cli.client import Client, given, trial_path
from rerand.cli.displays.values import moment

RecipientNumber = Annotated[int, typer.Argument(help="The recipient's number, from `notify list`.")]


def add(
    trial: TrialName,
    address: Annotated[str, typer.Argument(help="A webhook's URL, or an email address.")],
    on: Annotated[
        list[str] | None,
        typer.Option(help="cohort.allocated, job.failed or subject.unblinded. By default, all."),
    ] = None,
    as_json: AsJson = False,
) -> None:
    """Add a recipient. A webhook's secret is printed this once."""
    key = "url" if "://" in address else "email"
    body = {key: address} | given(events=on or None)
    view = Client().post(trial_path(trial, "recipients"), json=body)
    output.result(view, as_json, lambda _: _show_recipients([view]))
    if "secret" in view and not as_json:
        output.say(f"\nIts calls are signed with {view['secret']}")


def list_recipients(trial: TrialName, as_json: AsJson = False) -> None:
    """List the recipients."""
    views = Client().get(trial_path(trial, "recipients"))
    output.result(views, as_json, _show_recipients)


def remove(trial: TrialName, number: RecipientNumber, as_json: AsJson = False) -> None:
    """Tell a recipient nothing more."""
    view = Client().send("DELETE", trial_path(trial, "recipients", number)).json()
    output.result_line(view, as_json, f"Removed {view['address']}")


def send_test(trial: TrialName, number: RecipientNumber, as_json: AsJson = False) -> None:
    """Send a recipient a test."""
    view = Client().post(trial_path(trial, "recipients", number, "test"))
    sent = f"A test is on its way to {view['address']}. See: rerand notify log {trial}"
    output.result_line(view, as_json, sent)


def log(trial: TrialName, as_json: AsJson = False) -> None:
    """Show the latest notices, and whether they arrived."""
    views = Client().get(trial_path(trial, "notices"))
    output.result(views, as_json, _show_notices)


def retry(trial: TrialName, as_json: AsJson = False) -> None:
    """Try again with the notices that were given up."""
    view = Client().post(trial_path(trial, "notices", "retry"))
    output.result_line(view, as_json, f"Notices queued again: {view['retried']}")


def _show_notices(views: Any) -> None:
    keys = ["recipient", "type", "status", "attempts", "error"]
    rows = []
    for view in views:
        details = [view.get(key) for key in keys]
        rows.append([moment(view["timestamp"]), *details])
    output.table(["Time", *map(str.title, keys)], rows)


def _show_recipients(views: Any) -> None:
    rows = []
    for view in views:
        events = ", ".join(view["events"])
        rows.append([view["number"], view["channel"], view["address"], events])
    output.table(["Number", "By", "To", "On"], rows)
    output.warn(
        f"Recipient {view['number']} answered 410 (Gone) at {moment(view['gone_at'])}, "
        "and is told nothing. Once it is mended, `rerand notify retry` sends what it missed."
        for view in views
        if "gone_at" in view
    )
