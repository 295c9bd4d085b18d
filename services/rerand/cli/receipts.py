"""Receipts and checkpoints: keeping them, and using them after a restore."""

import json
from pathlib import Path
from typing import Annotated

import typer

from rerand.cli import displays, output
from rerand.cli.client import Client, read_upload, trial_path
from rerand.cli.output import AsJson, Yes
from rerand.cli.trials import PANEL, Because, DataFile, Encoding, TrialName, given

app = typer.Typer()
recover_app = typer.Typer(no_args_is_help=True, help="Make a trial whole after a restore.")
app.add_typer(recover_app, name="recover", rich_help_panel=PANEL)


@app.command(rich_help_panel=PANEL)
def checkpoint(trial: TrialName) -> None:
    """Print a signed statement of the log as it stands, for `verify --checkpoint`."""
    output.result(Client().get(trial_path(trial, "checkpoint")), True, print)


@recover_app.command("cohort")
def reenter_cohort(
    trial: TrialName,
    path: DataFile,
    receipt: Annotated[Path, typer.Argument(help="The receipt that its enrollment gave.")],
    encoding: Encoding = None,
    as_json: AsJson = False,
) -> None:
    """Enter a lost cohort again. It is taken only if it matches its receipt."""
    from rerand.verify.witnesses import read_checkpoints

    _, proof = next(read_checkpoints(receipt))
    view = Client().finish(
        trial_path(trial, "recovery", "cohorts"),
        "a worker to allocate the cohort",
        given(encoding=encoding),
        files={"file": ("cohort", read_upload(path))},
        data={"receipt": json.dumps(proof)},
    )
    output.result(view, as_json, displays.cohort)


@recover_app.command("finish")
def resume_enrollment(
    trial: TrialName,
    cohorts: Annotated[int, typer.Option(help="How many there are, by every site's receipts.")],
    reason: Because,
    yes: Yes = False,
    as_json: AsJson = False,
) -> None:
    """Record that no cohort is still missing, so that enrollment can go on."""
    output.confirm(f"Has no site an arm, a code or a receipt from after cohort {cohorts}?", yes)
    view = Client().post(trial_path(trial, "recovery"), json={"cohorts": cohorts, "reason": reason})
    output.result(view, as_json, lambda _: output.say("Enrollment can go on."))
