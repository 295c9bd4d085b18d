"""Commands for single subjects."""

from typing import Annotated, Any

import typer

from rerand.cli import output
from rerand.cli.arguments import (
    AsJson,
    CovariateValues,
    Reason,
    SubjectId,
    TrialName,
    parse_covariates,
)
from rerand.cli.client import Client, given, trial_path
from rerand.cli.displays.subjects import show_subjects

Undo = Annotated[bool, typer.Option("--undo", help="Take the mark off again.")]


def list_subjects(
    trial: TrialName,
    search: Annotated[str, typer.Argument(help="Part of an id, or a whole code.")] = "",
    as_json: AsJson = False,
) -> None:
    """List the subjects at your sites."""
    listing = Client().get_all_subjects(trial_path(trial, "subjects"), search=search)
    output.result(listing["subjects"], as_json, show_subjects)


def correct(
    trial: TrialName,
    subject: SubjectId,
    reason: Reason,
    values: CovariateValues = None,
    site: Annotated[str | None, typer.Option(help="Their right or new site.")] = None,
    as_json: AsJson = False,
) -> None:
    """Correct a subject's covariates or site. Their arm stays as it is."""
    _send_correction(
        trial, subject, reason, as_json, covariates=parse_covariates(values), site=site
    )


def withdraw(
    trial: TrialName,
    subject: SubjectId,
    reason: Reason,
    undo: Undo = False,
    as_json: AsJson = False,
) -> None:
    """Record that a subject has withdrawn. They are still analysed in their arm."""
    _send_correction(trial, subject, reason, as_json, withdrawn=not undo)


def mark_in_error(
    trial: TrialName,
    subject: SubjectId,
    reason: Reason,
    undo: Undo = False,
    as_json: AsJson = False,
) -> None:
    """Mark a subject as randomized in error. They are still analysed in their arm."""
    _send_correction(trial, subject, reason, as_json, randomized_in_error=not undo)


def _send_correction(trial: str, subject: str, reason: str, as_json: bool, **change: Any) -> None:
    body = given(id=subject, reason=reason, **change)
    view = Client().post(trial_path(trial, "corrections"), json=body)
    output.result(view, as_json, lambda _: show_subjects([view]))
