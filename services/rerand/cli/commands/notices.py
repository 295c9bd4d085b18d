"""Commands for webhooks and email."""

from typing import Annotated, Any

import typer

from rerand.cli import displays, output
from rerand.cli.arguments import AsJson, TrialName
from rerand.cli.client import Client, given, trial_path

Number = Annotated[int, typer.Argument(help="The recipient's number, from `notify list`.")]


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
    body = {"url" if "://" in address else "email": address} | given(events=on or None)
    view = Client().post(trial_path(trial, "recipients"), json=body)
    output.result(view, as_json, lambda _: _recipients([view]))
    if "secret" in view and not as_json:
        output.say(f"\nIts calls are signed with {view['secret']}")


def list_recipients(trial: TrialName, as_json: AsJson = False) -> None:
    """List the recipients."""
    output.result(Client().get(trial_path(trial, "recipients")), as_json, _recipients)


def remove(trial: TrialName, number: Number, as_json: AsJson = False) -> None:
    """Tell a recipient nothing more."""
    view = Client().send("DELETE", trial_path(trial, "recipients", number)).json()
    output.result(view, as_json, lambda _: output.say(f"Removed {view['address']}"))


def send_test(trial: TrialName, number: Number, as_json: AsJson = False) -> None:
    """Send a recipient a test."""
    view = Client().post(trial_path(trial, "recipients", number, "test"))
    sent = f"A test is on its way to {view['address']}. See: rerand notify log {trial}"
    output.result(view, as_json, lambda _: output.say(sent))


def log(trial: TrialName, as_json: AsJson = False) -> None:
    """Show the latest notices, and whether they arrived."""

    def show(views: Any) -> None:
        keys = ["recipient", "type", "status", "attempts", "error"]
        rows = [[displays.moment(v["timestamp"]), *map(v.get, keys)] for v in views]
        output.table(["Time", *map(str.title, keys)], rows)

    output.result(Client().get(trial_path(trial, "notices")), as_json, show)


def retry(trial: TrialName, as_json: AsJson = False) -> None:
    """Try again with the notices that were given up."""
    view = Client().post(trial_path(trial, "notices", "retry"))
    output.result(view, as_json, lambda _: output.say(f"Notices queued again: {view['retried']}"))


def _recipients(views: Any) -> None:
    rows = [[v["number"], v["channel"], v["address"], ", ".join(v["events"])] for v in views]
    output.table(["Number", "By", "To", "On"], rows)
    output.warn(
        f"Recipient {view['number']} answered 410 (Gone) at {displays.moment(view['gone_at'])}, "
        "and is told nothing. Once it is mended, `rerand notify retry` sends what it missed."
        for view in views
        if "gone_at" in view
    )
