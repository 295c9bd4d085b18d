"""Commands for the waiting list."""

import sys
from typing import Annotated

import typer

from rerand.cli import output
from rerand.cli.arguments import (
    AsJson,
    CovariateValues,
    DryRun,
    Reason,
    Receipts,
    SubjectId,
    TrialName,
    Yes,
    parse_covariates,
)
from rerand.cli.client import ALLOCATION_JOB, Client, given, trial_path
from rerand.cli.displays.subjects import show_cohort
from rerand.cli.displays.waiting import (
    show_registration,
    show_registration_dry_run,
    show_registrations,
    show_waiting_list,
)
from rerand.cli.receipt_folder import ReceiptFolder

_WAIT_SECONDS = 10


def register(
    trial: TrialName,
    subject: SubjectId,
    values: CovariateValues = None,
    site: Annotated[str | None, typer.Option(help="By default, your only one.")] = None,
    confirm: Annotated[
        list[str] | None, typer.Option(help="One that the design lists, such as consent.")
    ] = None,
    urgent: Annotated[bool, typer.Option("--urgent", help="Allocate at once, alone.")] = False,
    reason: Annotated[str | None, typer.Option(help="Why it is urgent.")] = None,
    dry_run: DryRun = False,
    yes: Yes = False,
    as_json: AsJson = False,
    receipts: Receipts = None,
) -> None:
    """Put one subject on the waiting list."""
    route = trial_path(trial, "subjects")
    folder = ReceiptFolder(trial, receipts)
    client = folder.client()
    body = given(id=subject, site=site, covariates=parse_covariates(values), reason=reason)
    body["confirmations"] = dict.fromkeys(confirm or (), True)
    body["urgent"] = urgent

    if dry_run:
        preview = client.post(route, json=body, params={"dry_run": True})
        output.result(preview, as_json, show_registration_dry_run)
        output.warn(preview.get("warnings", ()))
        output.note("Nothing was stored.")
        return

    # A person at a terminal can still act on a value that looks wrong, so warn them first.
    already_shown = []
    if sys.stdin.isatty():
        preview = client.post(route, json=body, params={"dry_run": True})
        already_shown = preview.get("warnings", [])
        output.warn(already_shown)

    if urgent:
        output.confirm(f"Allocate {subject} now? This cannot be undone.", yes)
        view = client.finish(route, ALLOCATION_JOB, json=body)
    else:
        view = client.post(route, json=body, params={"wait": _WAIT_SECONDS})
    folder.keep_and_show(view, as_json, show_registration)
    output.warn(warning for warning in view.get("warnings", ()) if warning not in already_shown)
    if view["state"] == "waiting" or view["status"] != "done":
        output.note(f"Their result will show under: rerand waiting results {trial}")


def show_list(trial: TrialName, as_json: AsJson = False) -> None:
    """Show who waits at your sites, and when the list is cut."""
    view = Client().get_all_subjects(trial_path(trial, "waiting"), state="waiting")
    output.result(view, as_json, show_waiting_list)


def results(trial: TrialName, as_json: AsJson = False) -> None:
    """Show what became of everyone registered at your sites, with their arms or codes."""
    view = Client().get_all_subjects(trial_path(trial, "waiting"), state="all")
    output.result(view["subjects"], as_json, show_registrations)


def correct(
    trial: TrialName,
    subject: SubjectId,
    reason: Reason,
    values: CovariateValues = None,
    site: Annotated[str | None, typer.Option(help="Their right site.")] = None,
    as_json: AsJson = False,
) -> None:
    """Correct a waiting subject. They keep their place."""
    body = given(id=subject, reason=reason, covariates=parse_covariates(values), site=site)
    view = Client().post(trial_path(trial, "waiting", "corrections"), json=body)
    output.result(view, as_json, show_registration)


def remove(trial: TrialName, subject: SubjectId, reason: Reason, as_json: AsJson = False) -> None:
    """Take a subject off the list."""
    body = {"id": subject, "reason": reason}
    view = Client().post(trial_path(trial, "waiting", "removals"), json=body)
    output.result_line(view, as_json, f"{view['id']} is off the list.")


def allocate_now(
    trial: TrialName,
    subject: SubjectId,
    reason: Reason,
    yes: Yes = False,
    as_json: AsJson = False,
    receipts: Receipts = None,
) -> None:
    """Allocate a waiting subject at once, alone, if the design allows that."""
    output.confirm(f"Allocate {subject} now? This cannot be undone.", yes)
    body = {"id": subject, "reason": reason}
    folder = ReceiptFolder(trial, receipts)
    view = folder.client().finish(trial_path(trial, "waiting", "urgent"), ALLOCATION_JOB, json=body)
    folder.keep_and_show(view, as_json, show_registration)
    output.warn(view.get("warnings", ()))


def cut(
    trial: TrialName,
    reason: Reason,
    yes: Yes = False,
    as_json: AsJson = False,
    receipts: Receipts = None,
) -> None:
    """Make a cohort of those who wait, before the design calls for it."""
    output.confirm("Allocate those who wait now? This cannot be undone.", yes)
    folder = ReceiptFolder(trial, receipts)
    route = trial_path(trial, "waiting", "cut")
    view = folder.client().finish(route, ALLOCATION_JOB, json={"reason": reason})
    folder.keep_and_show(view, as_json, show_cohort)
