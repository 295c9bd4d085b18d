"""Commands that call a server, found through RERAND_URL and RERAND_TOKEN."""

import sys
from functools import partial
from pathlib import Path
from typing import Annotated, Any, Literal

import typer

from rerand.cli import displays, output
from rerand.cli.client import Client, trial_path
from rerand.cli.output import AsJson, Yes
from rerand.errors import Refusal

PANEL = "Run a trial (set RERAND_TOKEN, and RERAND_URL unless the server is local)"

app = typer.Typer()
trial_app = typer.Typer(no_args_is_help=True, help="Create, list and show trials.")
app.add_typer(trial_app, name="trial", rich_help_panel=PANEL)
command = partial(app.command, rich_help_panel=PANEL)

TrialName = Annotated[str, typer.Argument(metavar="TRIAL", help="The trial's name.")]
DesignFile = Annotated[Path, typer.Argument(metavar="DESIGN", help="A TOML or JSON design.")]
DataFile = Annotated[
    Path, typer.Argument(metavar="FILE", help="CSV, Excel, OpenDocument, SAS, SPSS or Stata.")
]
Because = Annotated[str, typer.Option("--reason", help="Why. The audit log keeps it.")]
LogForm = Annotated[Literal["jsonl", "csv"], typer.Option("--format")]
Target = Annotated[Path | None, typer.Option("--output", "-o", help="Where to save it.")]


def given(**options: Any) -> dict[str, Any]:
    return {name: value for name, value in options.items() if value is not None}


@trial_app.command("create")
def create_trial(path: DesignFile, as_json: AsJson = False) -> None:
    """Create a trial from a design file. You become its investigator."""
    from rerand.intake.designs import read_design

    design = read_design(path).as_json()
    output.result(Client().post("/v1/trials", json=design), as_json, displays.trial)


@trial_app.command("show")
def show_trial(trial: TrialName, as_json: AsJson = False) -> None:
    """Show a trial's state, plan and cohorts."""
    client = Client()
    view = client.get(trial_path(trial))
    output.result(view, as_json, displays.trial)
    if view["cohorts"] and not as_json:
        output.say()
        displays.cohorts(client.get(trial_path(trial, "cohorts")))


@trial_app.command("list")
def list_trials(as_json: AsJson = False) -> None:
    """List the trials of which you are a member."""

    def show(views: Any) -> None:
        rows = [
            [displays.title(v), v["state"], v["enrolled"], ", ".join(v["roles"])] for v in views
        ]
        output.table(["Trial", "State", "Enrolled", "Your roles"], rows)

    output.result(Client().get("/v1/trials"), as_json, show)


@command()
def close(trial: TrialName, yes: Yes = False, as_json: AsJson = False) -> None:
    """End enrollment for good, and seal the reference set of the test."""
    client = Client()
    before = client.get(trial_path(trial))
    if before["state"] == "enrolling":
        if not before["enrolled"] and not before["waiting"] and not yes:
            raise Refusal(f"Nobody is enrolled in {trial}. To close it for good anyway, add --yes")
        enrolled = f"{before['enrolled']:,} of {sum(before['design']['planned_cohorts']):,}"
        question = f"Close {trial} with {enrolled} planned subjects? Nobody can join afterwards."
        output.confirm(question, yes)
    view = client.finish(trial_path(trial, "close"), "the reference set")
    output.result(view, as_json, displays.reference)


@command()
def lock(trial: TrialName, yes: Yes = False, as_json: AsJson = False) -> None:
    """Freeze the outcomes for good."""
    client = Client()
    counts = client.get(trial_path(trial, "outcomes"))["outcomes"]
    output.warn(f"{c['missing']:,} subjects lack {c['outcome']}." for c in counts if c["missing"])
    if counts and all(c["missing"] and not c["recorded"] for c in counts) and not yes:
        raise Refusal("No outcome is recorded, so nothing could be analysed. To lock, add --yes")
    output.confirm(f"Lock {trial}? No outcome can be added or changed afterwards.", yes)
    view = client.post(trial_path(trial, "lock"))
    output.result(view, as_json, lambda _: output.say(f"Locked. Next: rerand unblind {trial}"))


@command()
def unblind(trial: TrialName, yes: Yes = False, as_json: AsJson = False) -> None:
    """Reveal the arms and the seed. In a blinded trial, a second member must then do the same."""
    output.confirm(f"Unblind {trial}? This cannot be undone.", yes)
    view = Client().post(trial_path(trial, "unblind"))
    done = f"Unblinded. The seed is {view['seed']}" if "seed" in view else "Not yet unblinded."
    output.result(view, as_json, lambda _: output.say(done))
    displays.awaiting(trial, [a for a in view["approvals"] if a["step"] == "unblind"])


@command()
def export(trial: TrialName, target: Target = None, as_json: AsJson = False) -> None:
    """Save the bundle that `rerand verify` checks, by default as TRIAL.zip."""
    target = target or Path(f"{Path(trial).name}.zip")
    Client().download(trial_path(trial, "export"), target)
    saved = f"Saved {target}. Check it with: rerand verify {target}"
    output.result({"path": str(target)}, as_json, lambda _: output.say(saved))


@command()
def audit(
    trial: TrialName,
    form: Annotated[
        Literal["jsonl", "csv", "text"],
        typer.Option("--format", help="`text` tells each event as a sentence."),
    ] = "jsonl",
) -> None:
    """Print the trial's audit log."""
    copy_out(trial_path(trial, "audit"), format=form)


@command()
def retry(trial: TrialName, as_json: AsJson = False) -> None:
    """Run the trial's failed jobs again."""
    view = Client().post(trial_path(trial, "retry"))
    output.result(view, as_json, lambda _: output.say(f"Jobs queued again: {view['retried']}"))


def copy_out(path: str, **params: Any) -> None:
    with Client().stream(path, **params) as response:
        sys.stdout.buffer.writelines(response.iter_bytes())
