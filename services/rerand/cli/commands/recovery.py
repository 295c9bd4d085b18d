"""Receipts and checkpoints: keeping them, and using them after a restore."""

import json
from collections.abc import Iterator
from itertools import chain
from pathlib import Path
from typing import Annotated, Any

import typer

from rerand.cli import displays, output
from rerand.cli.arguments import AsJson, DataFile, Reason, TrialName, Yes
from rerand.cli.client import Client, given, read_upload, trial_path
from rerand.cli.read_options import as_query, with_reading
from rerand.errors import Refusal
from rerand.files import write_private
from rerand.intake.options import ReadOptions

Folder = Annotated[Path | None, typer.Argument(show_default="TRIAL-receipts")]

_WORKER = "a worker to allocate the cohort"


def checkpoint(trial: TrialName) -> None:
    """Print a signed statement of the log as it stands, for `verify --checkpoint`."""
    output.result(Client().get(trial_path(trial, "checkpoint")), True, print)


def save(trial: TrialName, folder: Folder = None, as_json: AsJson = False) -> None:
    """Save each cohort's subjects, receipt and design, in case of a restore. Run it often."""
    client, folder, saved = Client(), folder or Path(f"{trial}-receipts"), []
    for cohort in client.get(trial_path(trial, "cohorts")):
        # With its time in the name, so that no cohort's file ever replaces another's.
        stamp = "".join(filter(str.isdigit, cohort["submitted_at"]))
        path = folder / f"saved-{cohort['number']:d}-{stamp}.json"
        if cohort["status"] == "done" and not path.exists():
            folder.mkdir(parents=True, exist_ok=True)
            content = client.get(trial_path(trial, "recovery", "cohorts", cohort["number"]))
            write_private(path, json.dumps(content) + "\n")
            saved.append(str(path))
    output.result(saved, as_json, lambda _: output.say(f"New cohorts in {folder}: {len(saved):,}"))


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
    for name, kept in list(read_checkpoints(path or Path(f"{trial}-receipts"))):
        try:
            view = client.post(route, json=kept)
        except Refusal as refusal:
            raise Refusal(f"{name}: {refusal}", refusal.faults) from None
    if view["restored"] or "lost_cohorts" in view:
        raise Refusal(view["warnings"][0].removesuffix("."))
    output.result(view, as_json, lambda _: output.say("The log holds or accounts for them all."))


def load(trial: TrialName, folder: Folder = None, as_json: AsJson = False) -> None:
    """Enter again the lost cohorts that `recover save` kept, or the file that the console saved."""
    client, folder = Client(), folder or Path(f"{trial}-receipts")
    paths = [folder] if folder.is_file() else folder.glob("saved-*.json")
    if not (saved := sorted(chain(*map(_read, paths)), key=lambda pair: pair[0])):
        raise Refusal(f"{folder} holds nothing that `rerand recover save` wrote")
    present, route = (
        client.get(trial_path(trial))["cohorts"],
        trial_path(trial, "recovery", "cohorts"),
    )
    views = {number: client.finish(route, _WORKER, json=body) for number, body in saved}
    back = [view for number, view in views.items() if number > present]
    if back or as_json:
        output.result(back, as_json, displays.cohorts)
    output.note(f"Entered again: {len(back):,}. The last one saved is cohort {max(views)}.")


@with_reading("outcome_event")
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

    proof = json.dumps(next(read_checkpoints(receipt))[1]) if receipt else None
    view = Client().finish(
        trial_path(trial, "recovery", "cohorts"),
        _WORKER,
        as_query(reading),
        files={"file": ("cohort", read_upload(path))},
        data=given(receipt=proof, design=design and json.dumps(read_design(design).as_json())),
    )
    output.result(view, as_json, displays.cohort)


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
    question = f"Has no site an arm, a code or a receipt from after cohort {cohorts}{listed}?"
    if unrecoverable_from:
        question = f"Give up the lost cohorts from {unrecoverable_from} on{listed}?"
    output.confirm(question, yes)
    body = given(
        cohorts=cohorts, waiting=waiting, unrecoverable_from=unrecoverable_from, reason=reason
    )
    view = Client().post(trial_path(trial, "recovery"), json=body)
    output.result(view, as_json, lambda _: output.say("The trial can go on."))


def _read(path: Path) -> Iterator[tuple[int, Any]]:
    """A line for each cohort, with a design only where that changes."""
    design = None
    try:
        for line in filter(bytes.strip, read_upload(path).splitlines()):
            content = {"design": design} | json.loads(line)
            json.dumps(content, allow_nan=False)
            design = content["design"]
            yield int(content["receipt"]["cohort"]), content
    except (ValueError, LookupError, TypeError, RecursionError):
        raise Refusal(f"{path.name} is not as `rerand recover save` wrote it") from None
