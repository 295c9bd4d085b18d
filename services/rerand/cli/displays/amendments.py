"""Shows amendments: those that were made, and the effect that a new one would have."""

import re
from collections.abc import Sequence
from typing import Any

from rerand.cli import output
from rerand.cli.displays.values import Json, exact, moment

_EFFECT_NAMES = {
    "planned_size": "Planned subjects",
    "remaining_cohorts": "Cohorts to come",
    "remaining_budget": "Draws left",
    "columns": "Coded covariates",
    "expected_distance": "Expected imbalance M",
}
_NUMBERED_KEY = re.compile(r"(?P<list>covariates|outcomes)\[(?P<number>\d+)]")


def show_amendments(views: Sequence[Json]) -> None:
    for view in views:
        when = moment(view["amended_at"])
        output.say(f"Version {view['version']}, by {view['amended_by']} at {when}")
        output.say(f"From cohort {view['first_cohort']} on. Reason: {view['reason']}")
        _show_changes(view)
        output.say()
    if not views:
        output.note("The design has not been amended.")


def show_effect(view: Json) -> None:
    earlier = "" if view["first_cohort"] == 1 else ", and leave every cohort so far as it is"
    output.say(f"Version {view['version']} would make these changes{earlier}:")
    _show_changes(view)
    before = view["effect"]["before"]
    after = view["effect"]["after"]
    if before != after:
        names = dict(_EFFECT_NAMES)
        if max([1, *before["budgets"], *after["budgets"]]) == 1:
            del names["remaining_budget"]
        rows = [[name, before[key], after[key]] for key, name in names.items()]
        output.say()
        output.table(["", "Before", "After"], rows)


def _show_changes(view: Json) -> None:
    for change in view["changes"]:
        if change["key"].startswith("arms["):  # `closures` says it better.
            continue
        key = _named_key(change["key"], view["design"])
        output.say(f"  {key}: {_describe_change(key, change['was'], change['now'])}")
    if "closures" in view:
        _show_closures(view)


def _show_closures(view: Json) -> None:
    for closure in view["closures"]:
        output.say(f"  {closure['in_words']}")
    rows = [[each["arm"], f"{each['was']:.1%}", f"{each['now']:.1%}"] for each in view["chances"]]
    output.say()
    output.table(["Chance of", "Before", f"From cohort {view['first_cohort']}"], rows)


def _named_key(key: str, design: Json) -> str:
    """Turn a key such as `covariates[1].max` into `age.max`."""
    numbered = _NUMBERED_KEY.match(key)
    if not numbered:
        return key
    index = int(numbered["number"]) - 1
    name: str = design[numbered["list"]][index]["name"]
    return name + key[numbered.end() :]


def _describe_change(key: str, was: Any, now: Any) -> str:
    if key == "planned_cohorts":
        return f"from {_describe_cohorts(was)} to {_describe_cohorts(now)}"
    if isinstance(now, list):
        old_items = was or []
        if now[: len(old_items)] == old_items:
            added = now[len(old_items) :]
            return f"add {_text(added)}"
    return f"from {_text(was)} to {_text(now)}"


def _describe_cohorts(sizes: Sequence[int]) -> str:
    return f"{sum(sizes):,} subjects in {len(sizes):,} cohorts"


def _text(value: Any) -> str:
    if value is None or value == []:
        return "none"
    if isinstance(value, list):
        return ", ".join(_text(item) for item in value)
    if isinstance(value, dict):
        items = [f"{key} {_text(item)}" for key, item in value.items()]
        return f"({', '.join(items)})"
    return str(exact(value))
