"""Shows subjects and cohorts. An arm is shown only if the server's answer holds it."""

from collections.abc import Sequence
from typing import Any

from rerand.cli import output
from rerand.cli.displays.balance import what_is_balanced
from rerand.cli.displays.values import Json, exact

_BALANCE_HEADINGS = {
    "budget": "Budget",
    "draws": "Draws",
    "threshold": "Threshold",
    "distance": "Imbalance M",
    "slots": "Among",
    "plain_distance": "M by chance",
    "fallback": "Fallback",
}


def show_subjects(views: Sequence[Json]) -> None:
    columns = subject_columns(views, "id", "cohort", "site", "code", "arm")
    columns["Notes"] = ["; ".join(marks(view) + corrections(view)) for view in views]
    output.columns(columns)


def show_cohort(view: Json) -> None:
    output.say(f"Cohort {view['number']} (size {view['size']:,}): {view['status']}\n")
    if view["assignments"]:
        output.columns(subject_columns(view["assignments"], "id", "site", "code", "arm"))
    if "balance" in view:
        output.say()
        show_cohorts([view])


def show_cohorts(views: Sequence[Json]) -> None:
    headings = ["Cohort", "Subjects", "Status"]
    balance_keys = _balance_keys(views)
    headings += [_BALANCE_HEADINGS[key] for key in balance_keys]
    rows = []
    for view in views:
        row = [view["number"], view["size"], view["status"]]
        balance = view.get("balance", {})
        if "slots" in balance:
            balance = balance | {"slots": what_is_balanced(balance)}
        row += [balance.get(key) for key in balance_keys]
        rows.append(row)
    output.table(headings, rows)


def _balance_keys(views: Sequence[Json]) -> list[str]:
    """A method that takes subjects in turn has no budget, draws or threshold to show."""
    balances = [view["balance"] for view in views if "balance" in view]
    if not balances:
        return []
    keys = [key for key in _BALANCE_HEADINGS if key in balances[0]]
    if all(balance["reason"] == "in-turn" for balance in balances):
        return [key for key in keys if key in ("distance", "slots", "plain_distance")]
    return keys


def subject_columns(views: Sequence[Json], *keys: str) -> dict[str, list[Any]]:
    """Return a column, by its heading, for each of these keys that any subject has.

    If anyone's site was corrected, the site takes two columns.
    """
    columns = {}
    for key in keys:
        if key == "site" and any("current_site" in view for view in views):
            columns["Site at randomization"] = _sites(views, "site_at_randomization")
            columns["Current site"] = _sites(views, "current_site")
        elif any(key in view for view in views):
            columns[key.title()] = [view.get(key) for view in views]
    return columns


def subject_facts(view: Json, *keys: str) -> list[tuple[str, Any]]:
    """Return what `subject_columns` would show of one subject, in the form of `output.facts`."""
    columns = subject_columns([view], *keys)
    return [(heading, cells[0]) for heading, cells in columns.items()]


def marks(subject: Json) -> list[str]:
    """List what has happened to a subject since randomization, apart from corrections."""
    found = []
    if subject["withdrawn"]:
        found.append("withdrawn")
    if subject["randomized_in_error"]:
        found.append("randomized in error")
    for emergency in subject.get("emergencies", ()):
        found.append(f"unblinded by {emergency['requested_by']}")
    return found


def corrections(subject: Json) -> list[str]:
    found = []
    for name, value in subject.get("corrections", {}).items():
        before = _value_or_missing(subject["covariates"][name])
        found.append(f"{name} corrected from {before} to {_value_or_missing(value)}")
    return found


def _sites(views: Sequence[Json], key: str) -> list[Any]:
    return [view.get(key, view["site"]) for view in views]


def _value_or_missing(value: Any) -> Any:
    return "missing" if value is None else exact(value)
