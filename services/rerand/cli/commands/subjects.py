"""Commands for single subjects."""

from typing import Annotated, Any

import typer

from rerand import limits
from rerand.cli import displays, output
from rerand.cli.arguments import AsJson, Reason, SubjectId, TrialName, covariate_values
from rerand.cli.client import Client, given, trial_path

Undo = Annotated[bool, typer.Option("--undo", help="Take the mark off again.")]


def list_subjects(
    trial: TrialName,
    search: Annotated[str, typer.Argument(help="Part of an id, or a whole code.")] = "",
    as_json: AsJson = False,
) -> None:
    """List the subjects at your sites."""
    client, found = Client(), list[Any]()
    while True:
        route = trial_path(trial, "subjects")
        page = client.get(route, search=search, offset=len(found), limit=limits.PAGE)
        found += page["subjects"]
        if len(found) >= page["total"] or not page["subjects"]:
            return output.result(found, as_json, displays.subjects)


def correct(
    trial: TrialName,
    subject: SubjectId,
    reason: Reason,
    values: Annotated[list[str] | None, typer.Argument(metavar="[COVARIATE=VALUE]...")] = None,
    site: Annotated[str | None, typer.Option(help="Their right or new site.")] = None,
    as_json: AsJson = False,
) -> None:
    """Correct a subject's covariates or site. Their arm stays as it is."""
    _change(trial, subject, reason, as_json, covariates=covariate_values(values or []), site=site)


def withdraw(
    trial: TrialName,
    subject: SubjectId,
    reason: Reason,
    undo: Undo = False,
    as_json: AsJson = False,
) -> None:
    """Record that a subject has withdrawn. They are still analysed in their arm."""
    _change(trial, subject, reason, as_json, withdrawn=not undo)


def mark_in_error(
    trial: TrialName,
    subject: SubjectId,
    reason: Reason,
    undo: Undo = False,
    as_json: AsJson = False,
) -> None:
    """Mark a subject as randomized in error. They are still analysed in their arm."""
    _change(trial, subject, reason, as_json, randomized_in_error=not undo)


def _change(trial: str, subject: str, reason: str, as_json: bool, **change: Any) -> None:
    body = given(id=subject, reason=reason, **change)
    view = Client().post(trial_path(trial, "corrections"), json=body)
    output.result(view, as_json, lambda _: displays.subjects([view]))
