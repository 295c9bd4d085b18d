"""Shows the waiting list, and what became of those who were registered on it."""

from collections.abc import Sequence
from typing import Any

from rerand.cli import output
from rerand.cli.displays.subjects import corrections, subject_columns, subject_facts
from rerand.cli.displays.trials import describe_cut_rule
from rerand.cli.displays.values import Json, exact, moment


def show_waiting_list(view: Json) -> None:
    facts = [("Waiting, at all sites", view["waiting"])]
    if view["held"]:
        facts.append(("Held by a pause", view["held"]))
    facts.append(("The list is cut", describe_cut_rule(view.get("rule"))))
    if "cut_due" in view:
        facts.append(("Next cut, by", moment(view["cut_due"])))
    output.facts(facts)
    if "error" in view:
        output.warn([f"The last cut failed: {view['error']}. `rerand retry` runs it again."])
    if view["subjects"]:
        output.say()
    show_registrations(view["subjects"])


def show_registrations(views: Sequence[Json]) -> None:
    if not views:
        output.note("There is nobody to list.")
        return
    columns = subject_columns(views, "number", "id")
    columns["Registered"] = [moment(view["registered_at"]) for view in views]
    columns["State"] = [_state(view) for view in views]
    columns |= subject_columns(views, "site", "cohort", "code", "arm")
    output.columns(columns)


def show_registration(view: Json) -> None:
    facts = _entered_facts(view)
    facts.append(("Registration", view["number"]))
    facts.append(("State", _state(view)))
    facts += subject_facts(view, "cohort", "code", "arm")
    for correction in corrections(view):
        facts.append(("Since randomization", correction))
    output.facts(facts)


def show_registration_dry_run(view: Json) -> None:
    output.facts(_entered_facts(view["subjects"][0]))


def _entered_facts(subject: Json) -> list[tuple[str, Any]]:
    facts = [("Subject", subject["id"]), *subject_facts(subject, "site")]
    for name, value in subject["covariates"].items():
        facts.append((name, exact(value)))
    return facts


def _state(view: Json) -> str:
    if view["status"] == "done":
        return str(view["state"])
    return view.get("error") or "being allocated"
