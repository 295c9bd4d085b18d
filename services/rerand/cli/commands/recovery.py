"""Commands that keep checkpoints and copies of cohorts, and use them after a restore."""

import json
from collections.abc import Iterator
from pathlib import Path
from typing import Annotated, Any

import typer

from rerand.cli import output
from rerand.cli.arguments import AsJson, DataFile, Reason, TrialName, Yes
from rerand.cli.client import ALLOCATION_JOB, Client, given, read_upload, trial_path
from rerand.cli.displays.subjects import show_cohort, show_cohorts
from rerand.cli.read_options import as_query, with_read_options
from rerand.cli.receipt_folder import default_folder
from rerand.errors import Refusal
from rerand.files import write_private
from rerand.intake.options import ReadOptions

Folder = Annotated[Path | None, typer.Argument(show_default="TRIAL-receipts")]


def checkpoint(trial: TrialName) -> None:
    """Print a signed statement of the log as it stands, for `verify --checkpoint`."""
    view = Client().get(trial_path(trial, "checkpoint"))
    output.print_json(view)


def save(trial: TrialName, folder: Folder = None, as_json: AsJson = False) -> None:
    """Save each cohort's subjects, receipt and design, in case of a restore. Run it often."""
    client = Client()
    folder = folder or default_folder(trial)
    saved = []
    for cohort in client.get(trial_path(trial, "cohorts")):
        # The name holds the cohort's time, so that no cohort's file ever replaces another's.
        stamp = "".join(filter(str.isdigit, cohort["submitted_at"]))
        path = folder / f"saved-{cohort['number']:d}-{stamp}.json"
        if cohort["status"] == "done" and not path.exists():
            folder.mkdir(parents=True, exist_ok=True)
            content = client.get(trial_path(trial, "recovery", "cohorts", cohort["number"]))
            write_private(path, json.dumps(content) + "\n")
            saved.append(str(path))
    output.result_line(saved, as_json, f"New cohorts in {folder}: {len(saved):,}")


def check(
    trial: TrialName,
    path: Annotated[
        Path | None, typer.Argument(help="A file, or a folder.", show_default="TRIAL-receipts")
    ] = None,
    as_json: AsJson = False,
) -> None:
    """Present receipts and checkpoints to the server. If its log lacks one, the trial is paused."""
    from rerand.verify.checkpoints import read_checkpoints

    route = trial_path(trial, "recovery", "checkpoints")
    client = Client()
    # All are read before any is sent, so that a damaged file stops the command at once.
    checkpoints = list(read_checkpoints(path or default_folder(trial)))
    for name, kept in checkpoints:
        try:
            view = client.post(route, json=kept)
        except Refusal as refusal:
            raise Refusal(f"{name}: {refusal}", refusal.faults) from None
    if view["restored"] or "lost_cohorts" in view:
        raise Refusal(view["warnings"][0].removesuffix("."))
    output.result_line(view, as_json, "The log holds or accounts for them all.")


def load(trial: TrialName, folder: Folder = None, as_json: AsJson = False) -> None:
    """Enter again the lost cohorts that `recover save` kept, or the file that the console saved."""
    client = Client()
    saved = _read_saved_cohorts(folder or default_folder(trial))
    cohorts_on_server = client.get(trial_path(trial))["cohorts"]
    route = trial_path(trial, "recovery", "cohorts")
    views = {}
    for number, body in saved:
        views[number] = client.finish(route, ALLOCATION_JOB, json=body)
    recovered = [view for number, view in views.items() if number > cohorts_on_server]
    if recovered or as_json:
        output.result(recovered, as_json, show_cohorts)
    output.note(f"Entered again: {len(recovered):,}. The last one saved is cohort {max(views)}.")


@with_read_options(without=("outcome_event",))
def reenter_cohort(
    trial: TrialName,
    path: DataFile,
    receipt: Annotated[
        Path | None, typer.Argument(help="The cohort's receipt.", show_default="the server's copy")
    ] = None,
    design: Annotated[
        Path | None, typer.Option(help="Its design, if an amendment was lost too.")
    ] = None,
    as_json: AsJson = False,
    *,
    reading: ReadOptions,
) -> None:
    """Enter a lost cohort again. It is taken only if it matches its receipt."""
    from rerand.intake.designs import read_design
    from rerand.verify.checkpoints import read_checkpoints

    fields = {}
    if receipt:
        _, content = next(read_checkpoints(receipt))
        fields["receipt"] = json.dumps(content)
    client = Client()
    route = trial_path(trial, "recovery", "cohorts")
    files = {"file": ("cohort", read_upload(path))}
    if design:
        fields["design"] = json.dumps(read_design(design).as_json())
    view = client.finish(route, ALLOCATION_JOB, as_query(reading), files=files, data=fields)
    output.result(view, as_json, show_cohort)


def finish(
    trial: TrialName,
    cohorts: Annotated[int, typer.Option(help="How many there are, by every site's receipts.")],
    reason: Reason,
    waiting: Annotated[
        int | None, typer.Option(help="How many on the waiting list the sites have confirmed.")
    ] = None,
    unrecoverable_from: Annotated[
        int | None,
        typer.Option(help="A last resort: the first lost cohort, if it can never be brought back."),
    ] = None,
    yes: Yes = False,
    as_json: AsJson = False,
) -> None:
    """Record that no cohort is still missing, so that enrollment can go on."""
    listed = f", and do these {waiting} really still wait" if waiting else ""
    if unrecoverable_from:
        question = f"Give up the lost cohorts from {unrecoverable_from} on{listed}?"
    else:
        question = f"Has no site an arm, a code or a receipt from after cohort {cohorts}{listed}?"
    client = Client()
    trial_view = client.get(trial_path(trial))
    if trial_view["restored"] and len(trial_view["design"]["arms"]) > 2:
        output.warn(trial_view["warnings"][1:])  # The first advises this very command.
    output.confirm(question, yes)
    body = given(
        cohorts=cohorts, waiting=waiting, unrecoverable_from=unrecoverable_from, reason=reason
    )
    view = client.post(trial_path(trial, "recovery"), json=body)
    output.result_line(view, as_json, "The trial can go on.")


def _read_saved_cohorts(folder: Path) -> list[tuple[int, Any]]:
    """Return the number and the request body of each cohort in a folder or a file, in order."""
    paths = [folder] if folder.is_file() else folder.glob("saved-*.json")
    saved: list[tuple[int, Any]] = []
    for path in paths:
        saved += _read_saved_file(path)
    if not saved:
        raise Refusal(f"{folder} holds nothing that `rerand recover save` wrote")
    return sorted(saved, key=lambda pair: pair[0])


def _read_saved_file(path: Path) -> Iterator[tuple[int, Any]]:
    """The file has a line for each cohort. A line has a design only where the design changes."""
    design = None
    try:
        for line in read_upload(path).splitlines():
            if not line.strip():
                continue
            content = {"design": design} | json.loads(line)
            json.dumps(content, allow_nan=False)  # This refuses NaN, which could not be sent.
            design = content["design"]
            yield int(content["receipt"]["cohort"]), content
    except (ValueError, LookupError, TypeError, RecursionError):
        raise Refusal(f"{path.name} is not as `rerand recover save` wrote it") from None
