"""Commands for the waiting list."""

import sys
from collections.abc import Sequence
from typing import Annotated, Any

import typer

from rerand import limits
from rerand.cli import displays, output
from rerand.cli.arguments import (
    AsJson,
    Reason,
    Receipts,
    SubjectId,
    TrialName,
    Yes,
    covariate_values,
)
from rerand.cli.client import Client, given, trial_path
from rerand.cli.displays import Json
from rerand.cli.receipt_folder import ReceiptFolder

Values = Annotated[list[str] | None, typer.Argument(metavar="[COVARIATE=VALUE]...")]

_WORKER = "a worker to allocate the cohort"
_WAIT_SECONDS = 10


def register(
    trial: TrialName,
    subject: SubjectId,
    values: Values = None,
    site: Annotated[str | None, typer.Option(help="By default, your only one.")] = None,
    confirm: Annotated[
        list[str] | None, typer.Option(help="One that the design lists, such as consent.")
    ] = None,
    urgent: Annotated[bool, typer.Option("--urgent", help="Allocate at once, alone.")] = False,
    reason: Annotated[str | None, typer.Option(help="Why it is urgent.")] = None,
    dry_run: Annotated[bool, typer.Option("--dry-run", help="Only show how it is read.")] = False,
    yes: Yes = False,
    as_json: AsJson = False,
    receipts: Receipts = None,
) -> None:
    """Put one subject on the waiting list."""
    route = trial_path(trial, "subjects")
    folder = ReceiptFolder(trial, receipts)
    client = folder.client()
    body = given(id=subject, site=site, covariates=covariate_values(values or []), reason=reason)
    body |= {"confirmations": dict.fromkeys(confirm or (), True), "urgent": urgent}
    if dry_run:
        view = client.post(route, json=body, params={"dry_run": True})
        output.result(view, as_json, lambda _: _values(view["subjects"][0]))
        output.warn(view.get("warnings", ()))
        output.note("Nothing was stored.")
        return
    warned = []
    if sys.stdin.isatty():  # a person can still act on a value that looks wrong
        warned = client.post(route, json=body, params={"dry_run": True}).get("warnings", [])
        output.warn(warned)
    if urgent:
        output.confirm(f"Allocate {subject} now? This cannot be undone.", yes)
        view = client.finish(route, _WORKER, json=body)
    else:
        view = client.post(route, json=body, params={"wait": _WAIT_SECONDS})
    folder.keep_and_show(view, as_json, _registration)
    output.warn(warning for warning in view.get("warnings", ()) if warning not in warned)
    if view["state"] == "waiting" or view["status"] != "done":
        output.note(f"Their result will show under: rerand waiting results {trial}")


def show_list(trial: TrialName, as_json: AsJson = False) -> None:
    """Show who waits at your sites, and when the list is cut."""

    def show(view: Json) -> None:
        found = [("Waiting, at all sites", view["waiting"])]
        found += [("Held by a pause", view["held"])] if view["held"] else []
        found += [("The list is cut", displays.rule(view.get("rule")))]
        found += [("Next cut, by", displays.moment(view["cut_due"]))] if "cut_due" in view else []
        output.facts(found)
        if "error" in view:
            output.warn([f"The last cut failed: {view['error']}. `rerand retry` runs it again."])
        _table(view["subjects"], "\n")

    output.result(_pages(trial, "waiting"), as_json, show)


def results(trial: TrialName, as_json: AsJson = False) -> None:
    """Show what became of everyone registered at your sites, with their arms or codes."""
    output.result(_pages(trial, "all")["subjects"], as_json, _table)


def correct(
    trial: TrialName,
    subject: SubjectId,
    reason: Reason,
    values: Values = None,
    site: Annotated[str | None, typer.Option(help="Their right site.")] = None,
    as_json: AsJson = False,
) -> None:
    """Correct a waiting subject. They keep their place."""
    body = given(id=subject, reason=reason, covariates=covariate_values(values or []), site=site)
    view = Client().post(trial_path(trial, "waiting", "corrections"), json=body)
    output.result(view, as_json, _registration)


def remove(trial: TrialName, subject: SubjectId, reason: Reason, as_json: AsJson = False) -> None:
    """Take a subject off the list."""
    body = {"id": subject, "reason": reason}
    view = Client().post(trial_path(trial, "waiting", "removals"), json=body)
    output.result(view, as_json, lambda _: output.say(f"{view['id']} is off the list."))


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
    view = folder.client().finish(trial_path(trial, "waiting", "urgent"), _WORKER, json=body)
    folder.keep_and_show(view, as_json, _registration)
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
    view = folder.client().finish(route, _WORKER, json={"reason": reason})
    folder.keep_and_show(view, as_json, displays.cohort)


def _pages(trial: str, state: str) -> dict[str, Any]:
    client, found = Client(), list[Any]()
    while True:
        route = trial_path(trial, "waiting")
        page: dict[str, Any] = client.get(route, state=state, offset=len(found), limit=limits.PAGE)
        found += page["subjects"]
        if len(found) >= page["total"] or not page["subjects"]:
            return page | {"subjects": found}


def _standing(view: Json) -> str:
    if view["status"] == "done":
        return str(view["state"])
    return view.get("error") or "being allocated"


def _values(view: Json, *more: tuple[str, Any]) -> None:
    site = displays.subject_facts(view, "site")
    values = [(name, displays.exact(value)) for name, value in view["covariates"].items()]
    output.facts([("Subject", view["id"]), *site, *values, *more])


def _registration(view: Json) -> None:
    result = [(key.title(), view[key]) for key in ("cohort", "code", "arm") if key in view]
    result += [("Since randomization", told) for told in displays.corrections(view)]
    _values(view, ("Registration", view["number"]), ("State", _standing(view)), *result)


def _table(views: Sequence[Json], gap: str = "") -> None:
    if not views:
        return output.note("There is nobody to list.")
    print(gap, end="")
    columns = displays.subject_columns(views, "number", "id")
    columns["Registered"] = [displays.moment(view["registered_at"]) for view in views]
    columns["State"] = [_standing(view) for view in views]
    columns |= displays.subject_columns(views, "site", "cohort", "code", "arm")
    return output.columns(columns)
