"""Commands that send files of subjects and outcomes."""

import hashlib
import json
import sys
from contextlib import redirect_stdout
from pathlib import Path
from typing import Annotated, Any, Literal

import typer

from rerand.cli import output
from rerand.cli.arguments import AsJson, DataFile, DryRun, OutputFile, Receipts, TrialName, Yes
from rerand.cli.client import ALLOCATION_JOB, Client, given, print_response, read_upload, trial_path
from rerand.cli.displays.outcome_previews import show_preview
from rerand.cli.displays.subjects import show_cohort
from rerand.cli.displays.trials import show_stored_outcomes
from rerand.cli.displays.uploads import show_cohort_dry_run, show_remarks
from rerand.cli.read_options import as_query, with_read_options
from rerand.cli.receipt_folder import ReceiptFolder
from rerand.errors import Refusal
from rerand.intake.options import ReadOptions


@with_read_options(without=("outcome_event",))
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
    files = {"file": ("cohort", data)}
    params = as_query(reading)
    key = _idempotency_key(data, params)

    preview = client.post(route, files=files, params={**params, "dry_run": True}, key=key)
    if dry_run:
        output.result(preview, as_json, show_cohort_dry_run)
        return
    subjects = preview["subjects"]
    is_new = "enrolled_as" not in preview
    if is_new and subjects and not yes and sys.stdin.isatty():
        with redirect_stdout(sys.stderr):
            show_cohort_dry_run(preview)
        output.confirm(f"Enroll these {len(subjects):,}? This cannot be undone.", yes)
    elif is_new:
        show_remarks(preview)
    if not subjects:
        raise Refusal("Nothing was stored. Everyone in the file is already enrolled")

    view = client.finish(route, ALLOCATION_JOB, params, files=files, key=key)
    folder.keep_and_show(view, as_json, show_cohort)


def _idempotency_key(data: bytes, params: dict[str, Any]) -> str:
    """The same file, read the same way, has the same key. So a second run never enrolls twice."""
    digest = hashlib.sha256(data)
    if params:
        digest.update(json.dumps(params).encode())
    return digest.hexdigest()


def cohort(
    trial: TrialName,
    number: Annotated[int, typer.Argument(help="The cohort's number, from 1.")],
    draws: Annotated[bool, typer.Option("--draws", help="Print every draw, as CSV.")] = False,
    as_json: AsJson = False,
) -> None:
    """Show a cohort's assignments again."""
    if draws:
        print_response(trial_path(trial, "cohorts", number, "draws"))
        _explain_digits(trial)
    else:
        view = Client().get(trial_path(trial, "cohorts", number))
        output.result(view, as_json, show_cohort)


def _explain_digits(trial: str) -> None:
    slots = Client().get(trial_path(trial)).get("slots")
    if slots:
        meanings = ", ".join(f"{digit} is {arm}" for digit, arm in enumerate(slots))
        output.note(f"In an assignment, {meanings}.")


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
    if number is None:
        route = trial_path(trial, "assignments")
    else:
        route = trial_path(trial, "cohorts", number, "assignments")
    if form is None:
        is_workbook = target is not None and target.suffix.lower() == ".xlsx"
        form = "xlsx" if is_workbook else "csv"
    if target is None and form != "xlsx":
        print_response(route, format=form)
        return
    target = target or Path(f"{trial}-assignments.xlsx")
    Client().download(route, target, format=form)
    output.note(f"Saved {target}")


@with_read_options(without=("skip_enrolled", "outcome_event"))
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
    client = Client()
    route = trial_path(trial, "outcomes")
    files = {"file": ("outcomes", read_upload(path))}
    fields = given(reason=reason)
    params = as_query(reading)

    # A program that reads the JSON may have been started from a terminal, and cannot answer.
    should_ask = sys.stdin.isatty() and not yes and not as_json
    if dry_run or should_ask:
        preview = client.post(route, files=files, data=fields, params={**params, "dry_run": True})
        if dry_run:
            output.result(preview, as_json, show_preview)
            return
        with redirect_stdout(sys.stderr):
            show_preview(preview)
        if preview["needs_reason"]:
            raise Refusal("Nothing was stored. To change recorded values, give --reason")
        if preview["new"] or preview["amended"]:
            output.confirm("Record these outcomes?", yes)
        # The digest makes the server refuse any changes but those that were shown.
        fields["digest"] = preview["digest"]

    view = client.post(route, files=files, data=fields, params=params)
    output.result(view, as_json, show_stored_outcomes)
    if not should_ask:
        show_remarks(view)
