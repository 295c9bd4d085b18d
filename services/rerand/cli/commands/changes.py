"""Commands that change a running trial."""

from typing import Annotated

import typer

from rerand.cli import output
from rerand.cli.arguments import AsJson, Reason, TrialName
from rerand.cli.client import Client, given, trial_path
from rerand.cli.displays.trials import show_pauses, show_trial

OneSite = Annotated[str | None, typer.Option(help="Only this site. By default, the whole trial.")]


def pause(trial: TrialName, reason: Reason, site: OneSite = None, as_json: AsJson = False) -> None:
    """Stop enrolling until you resume. Those who wait keep their places."""
    view = Client().post(trial_path(trial, "pause"), json=given(reason=reason, site=site))
    output.result(view, as_json, show_pauses)


def resume(trial: TrialName, reason: Reason, site: OneSite = None, as_json: AsJson = False) -> None:
    """End a pause."""
    view = Client().post(trial_path(trial, "resume"), json=given(reason=reason, site=site))
    output.result(view, as_json, show_pauses)


def practice(
    trial: TrialName,
    name: Annotated[
        str | None, typer.Option(help="It must contain `practice`.", show_default="TRIAL-practice")
    ] = None,
    members: Annotated[bool, typer.Option("--members", help="Copy the members too.")] = False,
    as_json: AsJson = False,
) -> None:
    """Make a copy to train on, with the same design and a seed of its own."""
    view = Client().post(trial_path(trial, "practice"), json=given(name=name, members=members))
    output.result(view, as_json, show_trial)
