"""Commands that create a trial, show it, and take it through its last steps."""

from pathlib import Path
from typing import Annotated, Literal

import typer

from rerand.cli import output
from rerand.cli.arguments import AsJson, DesignFile, OutputFile, TrialName, Yes
from rerand.cli.client import Client, print_response, trial_path
from rerand.cli.displays import approvals, subjects, trials
from rerand.errors import Refusal


def create_trial(path: DesignFile, as_json: AsJson = False) -> None:
    """Create a trial from a design file. You become its investigator."""
    from rerand.intake.designs import read_design
    from rerand.stats.design.analyses import statistic_advice
    from rerand.stats.design.editions import upgrade_advice

    design = read_design(path)
    view = Client().post("/v1/trials", json=design.as_json())
    output.result(view, as_json, trials.show_trial)
    if advice := upgrade_advice(design.edition) or statistic_advice(design):
        output.note(advice)


def show_trial(trial: TrialName, as_json: AsJson = False) -> None:
    """Show a trial's state, plan and cohorts."""
    client = Client()
    view = client.get(trial_path(trial))
    output.result(view, as_json, trials.show_trial)
    if view["cohorts"] and not as_json:
        output.say()
        cohorts = client.get(trial_path(trial, "cohorts"))
        subjects.show_cohorts(cohorts)


def list_trials(as_json: AsJson = False) -> None:
    """List the trials of which you are a member."""
    views = Client().get("/v1/trials")
    output.result(views, as_json, trials.show_trials)


def close(trial: TrialName, yes: Yes = False, as_json: AsJson = False) -> None:
    """End enrollment for good, and seal the reference set of the test."""
    client = Client()
    before = client.get(trial_path(trial))
    if before["state"] == "enrolling":
        is_empty = not before["enrolled"] and not before["waiting"]
        if is_empty and not yes:
            raise Refusal(f"Nobody is enrolled in {trial}. To close it for good anyway, add --yes")
        planned = sum(before["design"]["planned_cohorts"])
        enrolled = f"{before['enrolled']:,} of {planned:,}"
        question = f"Close {trial} with {enrolled} planned subjects? Nobody can join afterwards."
        output.confirm(question, yes)
    view = client.finish(trial_path(trial, "close"), "the reference set")
    output.result(view, as_json, trials.show_reference_set)


def lock(trial: TrialName, yes: Yes = False, as_json: AsJson = False) -> None:
    """Freeze the outcomes for good."""
    client = Client()
    counts = client.get(trial_path(trial, "outcomes"))["outcomes"]
    for count in counts:
        if count["missing"]:
            output.warn([f"{count['missing']:,} subjects lack {count['outcome']}."])
    all_are_missing = all(count["missing"] and not count["recorded"] for count in counts)
    if counts and all_are_missing and not yes:
        raise Refusal("No outcome is recorded, so nothing could be analysed. To lock, add --yes")
    output.confirm(f"Lock {trial}? No outcome can be added or changed afterwards.", yes)
    view = client.post(trial_path(trial, "lock"))
    output.result_line(view, as_json, f"Locked. Next: rerand unblind {trial}")


def unblind(trial: TrialName, yes: Yes = False, as_json: AsJson = False) -> None:
    """Reveal the arms and the seed. In a blinded trial, a second member must then do the same."""
    output.confirm(f"Unblind {trial}? This cannot be undone.", yes)
    view = Client().post(trial_path(trial, "unblind"))
    if "seed" in view:
        output.result_line(view, as_json, f"Unblinded. The seed is {view['seed']}")
    else:
        output.result_line(view, as_json, "Not yet unblinded.")
    requests = [approval for approval in view["approvals"] if approval["step"] == "unblind"]
    approvals.show_awaiting(trial, requests)


def export(trial: TrialName, target: OutputFile = None, as_json: AsJson = False) -> None:
    """Save the bundle that `rerand verify` checks, by default as TRIAL.zip."""
    target = target or Path(f"{Path(trial).name}.zip")
    Client().download(trial_path(trial, "export"), target)
    saved = f"Saved {target}. Check it with: rerand verify {target}"
    output.result_line({"path": str(target)}, as_json, saved)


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
    output.result_line(view, as_json, f"Jobs queued again: {view['retried']}")
