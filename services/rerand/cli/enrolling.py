"""Commands that send files of subjects and outcomes."""

import hashlib
import json
from functools import partial
from pathlib import Path
from typing import Annotated, Any

import typer

from rerand.cli import displays, output
from rerand.cli.client import Client, read_upload, trial_path
from rerand.cli.output import AsJson, Yes
from rerand.cli.trials import PANEL, DataFile, Encoding, TrialName, copy_out, given

app = typer.Typer()
command = partial(app.command, rich_help_panel=PANEL)


@command()
def enroll(
    trial: TrialName,
    path: DataFile,
    dry_run: Annotated[bool, typer.Option("--dry-run", help="Only show how it is read.")] = False,
    encoding: Encoding = None,
    receipts: Annotated[
        Path | None, typer.Option(help="Where to keep its receipt.", show_default="TRIAL-receipts")
    ] = None,
    yes: Yes = False,
    as_json: AsJson = False,
) -> None:
    """Enroll a file's subjects as the next cohort, and print their assignments. This is final."""
    client, data, route = Client(), read_upload(path), trial_path(trial, "cohorts")
    files, params = {"file": ("cohort", data)}, given(encoding=encoding)
    if dry_run:
        view = client.post(route, files=files, params={**params, "dry_run": True})
        output.result(view, as_json, displays.dry_run)
        return
    output.confirm(f"Enroll everyone in {path.name}? This cannot be undone.", yes)
    # The same file has the same key, so running the command again never enrolls twice.
    key = hashlib.sha256(data).hexdigest()
    view = client.finish(route, "a worker to allocate the cohort", params, files=files, key=key)
    output.result(view, as_json, displays.cohort)
    _keep_receipt(view["receipt"], receipts or Path(f"{trial}-receipts"))


def _keep_receipt(receipt: dict[str, Any], folder: Path) -> None:
    """Named by its hash too, so that no receipt ever replaces another."""
    path = folder / f"cohort-{receipt['cohort']:d}-{int(receipt['head'][:8], 16):08x}.json"
    try:
        folder.mkdir(parents=True, exist_ok=True)
        path.write_text(json.dumps(receipt, indent=2) + "\n")
    except OSError as error:  # the cohort is enrolled, so this is no failure
        output.warn([f"The receipt could not be saved ({error.strerror}): {json.dumps(receipt)}"])
    else:
        output.note(f"\nKeep the receipt {path} with the cohort's file.")


@command()
def cohort(
    trial: TrialName,
    number: Annotated[int, typer.Argument(help="The cohort's number, from 1.")],
    draws: Annotated[bool, typer.Option("--draws", help="Print every draw, as CSV.")] = False,
    as_json: AsJson = False,
) -> None:
    """Show a cohort's assignments again."""
    if draws:
        copy_out(trial_path(trial, "cohorts", number, "draws"))
    else:
        output.result(Client().get(trial_path(trial, "cohorts", number)), as_json, displays.cohort)


@command()
def outcomes(
    trial: TrialName,
    path: DataFile,
    reason: Annotated[str | None, typer.Option(help="Needed to change a recorded value.")] = None,
    encoding: Encoding = None,
    as_json: AsJson = False,
) -> None:
    """Record outcomes from a file with the id column and any of the outcome columns."""
    view = Client().post(
        trial_path(trial, "outcomes"),
        files={"file": ("outcomes", read_upload(path))},
        data=given(reason=reason),
        params=given(encoding=encoding),
    )
    output.result(view, as_json, displays.outcomes)
