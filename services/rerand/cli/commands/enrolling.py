"""Commands that send files of subjects and outcomes."""

import hashlib
import json
import sys
from contextlib import redirect_stdout
from functools import partial
from pathlib import Path
from typing import Annotated, Literal

import typer

from rerand.cli import displays, output
from rerand.cli.arguments import AsJson, DataFile, OutputFile, Receipts, TrialName, Yes
from rerand.cli.client import Client, given, print_response, read_upload, trial_path
from rerand.cli.outcome_previews import show_preview
from rerand.cli.read_options import as_query, show_dry_run, show_remarks, with_reading
from rerand.cli.receipt_folder import ReceiptFolder
from rerand.errors import Refusal
from rerand.intake.options import ReadOptions

DryRun = Annotated[bool, typer.Option("--dry-run", help="Only show how it is read.")]


@with_reading("outcome_event")
def enroll(
    trial: TrialName,
    path: DataFile,
    dry_run: DryRun = False,
    receipts: Receipts = None,
    yes: Yes = False,
    as_json: AsJson = False,
    *,
    reading: ReadOptions,
) -> None:
    """Enroll a file's subjects as the next cohort, and print their assignments. This is final.

    In a terminal, it first shows what it read and asks.
    """
    route = trial_path(trial, "cohorts")
    folder = ReceiptFolder(trial, receipts)
    client = folder.client()
    data = read_upload(path)
    files, params = {"file": ("cohort", data)}, as_query(reading)
    # The same file, read the same way, has the same key. So a second run never enrolls twice.
    key = hashlib.sha256(data + (json.dumps(params).encode() if params else b"")).hexdigest()
    look = client.post(route, files=files, params={**params, "dry_run": True}, key=key)
    if dry_run:
        output.result(look, as_json, show_dry_run)
        return
    is_new = "enrolled_as" not in look
    if is_new and look["subjects"] and not yes and sys.stdin.isatty():
        with redirect_stdout(sys.stderr):
            show_dry_run(look)
        output.confirm(f"Enroll these {len(look['subjects']):,}? This cannot be undone.", yes)
    elif is_new:
        show_remarks(look)
    if not look["subjects"]:
        raise Refusal("Nothing was stored. Everyone in the file is already enrolled")
    view = client.finish(route, "a worker to allocate the cohort", params, files=files, key=key)
    folder.keep_and_show(view, as_json, displays.cohort)


def cohort(
    trial: TrialName,
    number: Annotated[int, typer.Argument(help="The cohort's number, from 1.")],
    draws: Annotated[bool, typer.Option("--draws", help="Print every draw, as CSV.")] = False,
    as_json: AsJson = False,
) -> None:
    """Show a cohort's assignments again."""
    if draws:
        print_response(trial_path(trial, "cohorts", number, "draws"))
    else:
        output.result(Client().get(trial_path(trial, "cohorts", number)), as_json, displays.cohort)


def assignments(
    trial: TrialName,
    number: Annotated[int | None, typer.Option("--cohort", help="Only this cohort.")] = None,
    target: OutputFile = None,
    form: Annotated[
        Literal["csv", "excel-csv", "xlsx"] | None,
        typer.Option(
            "--format", help="Excel keeps the id 0001 in the last two.", show_default="by the name"
        ),
    ] = None,
) -> None:
    """Save assignments as CSV or xlsx, to merge by id."""
    route = trial_path(trial, *(() if number is None else ("cohorts", number)), "assignments")
    form = form or ("xlsx" if target and target.suffix.lower() == ".xlsx" else "csv")
    if target is None and form != "xlsx":
        print_response(route, format=form)
        return
    target = target or Path(f"{trial}-assignments.xlsx")
    Client().download(route, target, format=form)
    output.note(f"Saved {target}")


@with_reading("skip_enrolled", "outcome_event")
def outcomes(
    trial: TrialName,
    path: DataFile,
    reason: Annotated[str | None, typer.Option(help="Needed to change a recorded value.")] = None,
    dry_run: DryRun = False,
    yes: Yes = False,
    as_json: AsJson = False,
    *,
    reading: ReadOptions,
) -> None:
    """Record outcomes from a file with the id column and any of the outcome columns.

    In a terminal, and without --json, it first shows what it read and asks.
    """
    send = partial(
        Client().post,
        trial_path(trial, "outcomes"),
        files={"file": ("outcomes", read_upload(path))},
    )
    fields = given(reason=reason)
    params = as_query(reading)
    # A program that reads the JSON may have been started from a terminal, and cannot answer.
    asks = sys.stdin.isatty() and not yes and not as_json
    if dry_run or asks:
        look = send(data=fields, params={**params, "dry_run": True})
        if dry_run:
            output.result(look, as_json, show_preview)
            return
        with redirect_stdout(sys.stderr):
            show_preview(look)
        if look["needs_reason"]:
            raise Refusal("Nothing was stored. To change recorded values, give --reason")
        if look["new"] or look["amended"]:
            output.confirm("Record these outcomes?", yes)
        fields["digest"] = look["digest"]
    receipt = send(data=fields, params=params)
    output.result(receipt, as_json, displays.outcomes)
    if not asks:
        show_remarks(receipt)
