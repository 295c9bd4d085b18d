"""Commands that call a server, found through RERAND_URL and RERAND_TOKEN."""

from pathlib import Path
from typing import Annotated, Any, Literal

import typer

from rerand.cli import displays, output
from rerand.cli.arguments import AsJson, DesignFile, OutputFile, TrialName, Yes
from rerand.cli.client import Client, print_response, trial_path
from rerand.errors import Refusal


def create_trial(path: DesignFile, as_json: AsJson = False) -> None:
    """Create a trial from a design file. You become its investigator."""
    from rerand.intake.designs import read_design

    design = read_design(path).as_json()
    output.result(Client().post("/v1/trials", json=design), as_json, displays.trial)


def show_trial(trial: TrialName, as_json: AsJson = False) -> None:
    """Show a trial's state, plan and cohorts."""
    client = Client()
    view = client.get(trial_path(trial))
    output.result(view, as_json, displays.trial)
    if view["cohorts"] and not as_json:
        output.say()
        displays.cohorts(client.get(trial_path(trial, "cohorts")))


def list_trials(as_json: AsJson = False) -> None:
    """List the trials of which you are a member."""

    def show(views: Any) -> None:
        rows = [
            [displays.title(v), v["state"], v["enrolled"], ", ".join(v["roles"])] for v in views
        ]
        output.table(["Trial", "State", "Enrolled", "Your roles"], rows)

    output.result(Client().get("/v1/trials"), as_json, show)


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


def unblind(trial: TrialName, yes: Yes = False, as_json: AsJson = False) -> None:
    """Reveal the arms and the seed. In a blinded trial, a second member must then do the same."""
    output.confirm(f"Unblind {trial}? This cannot be undone.", yes)
    view = Client().post(trial_path(trial, "unblind"))
    done = f"Unblinded. The seed is {view['seed']}" if "seed" in view else "Not yet unblinded."
    output.result(view, as_json, lambda _: output.say(done))
    displays.awaiting(trial, [a for a in view["approvals"] if a["step"] == "unblind"])


def export(trial: TrialName, target: OutputFile = None, as_json: AsJson = False) -> None:
    """Save the bundle that `rerand verify` checks, by default as TRIAL.zip."""
    target = target or Path(f"{Path(trial).name}.zip")
    Client().download(trial_path(trial, "export"), target)
    saved = f"Saved {target}. Check it with: rerand verify {target}"
    output.result({"path": str(target)}, as_json, lambda _: output.say(saved))


def audit(
    trial: TrialName,
    form: Annotated[
        Literal["jsonl", "csv", "text"],
        typer.Option("--format", help="`text` tells each event as a sentence."),
    ] = "jsonl",
) -> None:
    """Print the trial's audit log."""
    print_response(trial_path(trial, "audit"), format=form)


def retry(trial: TrialName, as_json: AsJson = False) -> None:
    """Run the trial's failed jobs again."""
    view = Client().post(trial_path(trial, "retry"))
    output.result(view, as_json, lambda _: output.say(f"Jobs queued again: {view['retried']}"))
