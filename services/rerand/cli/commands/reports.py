"""The commands that save a report and show the balance."""

from pathlib import Path

from rerand.cli import output
from rerand.cli.arguments import AsJson, OutputFile, TrialName
from rerand.cli.client import Client, trial_path
from rerand.cli.displays.balance import show_balance


def balance(trial: TrialName, as_json: AsJson = False) -> None:
    """Show each arm's size and covariate means, and how far the arms differ."""
    view = Client().get(trial_path(trial, "balance"))
    output.result(view, as_json, show_balance)


def report(trial: TrialName, target: OutputFile = None, as_json: AsJson = False) -> None:
    """Save the trial's report as one HTML file, by default TRIAL-report.html."""
    path = trial_path(trial, "report")
    target = target or Path(f"{trial}-report.html")
    Client().download(path, target)
    saved = f"Saved {target}. Open it in a browser, which can also print it or save it as PDF."
    output.result_line({"path": str(target)}, as_json, saved)
