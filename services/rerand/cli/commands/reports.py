"""The command that saves a report."""

from pathlib import Path

from rerand.cli import output
from rerand.cli.arguments import AsJson, OutputFile, TrialName
from rerand.cli.client import Client, trial_path


def report(trial: TrialName, target: OutputFile = None, as_json: AsJson = False) -> None:
    """Save the trial's report as one HTML file, by default TRIAL-report.html."""
    path = trial_path(trial, "report")
    target = target or Path(f"{trial}-report.html")
    Client().download(path, target)
    saved = f"Saved {target}. Open it in a browser, which can also print it or save it as PDF."
    output.result_line({"path": str(target)}, as_json, saved)
