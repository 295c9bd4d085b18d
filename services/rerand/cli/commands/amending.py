"""Commands that amend a design."""

import json
import math
import re
from contextlib import suppress
from pathlib import Path
from typing import Annotated, Any

import typer

from rerand.cli import displays, output
from rerand.cli.arguments import AsJson, TrialName, Yes
from rerand.cli.client import Client, given, trial_path
from rerand.cli.displays import Json
from rerand.errors import Refusal


def _many(metavar: str, text: str) -> Any:
    return typer.Option(metavar=metavar, help=text)


Many = list[str] | None
Why = Annotated[str | None, typer.Option("--reason", help="Why. The audit log keeps it.")]
DryRun = Annotated[bool, typer.Option("--dry-run", help="Only show the effect.")]
Outcomes = Annotated[Many, _many("NAME,KEY=VALUE...", "A new outcome: pain,type=continuous")]
Analyses = Annotated[Many, _many("OUTCOME,KEY=VALUE...", "A new analysis: pain,statistic=rank")]

_NUMERIC_KEYS = ("margin", "level", "event_value")


def amend(
    trial: TrialName,
    path: Annotated[
        Path | None, typer.Argument(metavar="[DESIGN]", help="The whole new design, if any.")
    ] = None,
    reason: Why = None,
    add_site: Annotated[Many, _many("SITE", "A new site.")] = None,
    add_level: Annotated[Many, _many("COVARIATE=LEVEL", "A new level.")] = None,
    add_alias: Annotated[Many, _many("COLUMN=NAME", "Another name of a column.")] = None,
    add_level_alias: Annotated[Many, _many("COVARIATE=LEVEL=NAME", "And of a level.")] = None,
    minimum: Annotated[
        Many, typer.Option("--min", metavar="COVARIATE=N", help="A lower minimum, or none.")
    ] = None,
    maximum: Annotated[
        Many, typer.Option("--max", metavar="COVARIATE=N", help="A higher maximum, or none.")
    ] = None,
    planned_size: Annotated[int | None, typer.Option(help="In all, with those enrolled.")] = None,
    cohort_size: Annotated[int | None, typer.Option(help="Of the cohorts to come.")] = None,
    remaining_budget: Annotated[int | None, typer.Option(help="For the cohorts to come.")] = None,
    ceiling: Annotated[str | None, typer.Option(metavar="N", help="Or none.")] = None,
    site_ceiling: Annotated[Many, _many("SITE=N", "Or SITE=none.")] = None,
    outcome: Outcomes = None,
    analysis: Analyses = None,
    dry_run: DryRun = False,
    yes: Yes = False,
    as_json: AsJson = False,
) -> None:
    """Amend the design for the cohorts to come, after showing the effect. Options can repeat."""
    body = _prespecified(outcome, analysis) | given(
        add_sites=add_site,
        planned_size=planned_size,
        cohort_size=cohort_size,
        remaining_budget=remaining_budget,
    )
    for key, texts, form in (
        ("add_levels", add_level, "COVARIATE=LEVEL"),
        ("add_aliases", add_alias, "COLUMN=NAME"),
        ("add_level_aliases", add_level_alias, "COVARIATE=LEVEL=NAME"),
    ):
        for *names, last, value in _split(texts, form):
            section = body.setdefault(key, {})
            for name in names:
                section = section.setdefault(name, {})
            section.setdefault(last, []).append(value)
    for end, texts in (("min", minimum), ("max", maximum)):
        for name, value in _split(texts, "COVARIATE=N"):
            body.setdefault("ranges", {}).setdefault(name, {})[end] = _number(value)
    body["site_ceilings"] = {site: _number(n) for site, n in _split(site_ceiling, "SITE=N")}
    if ceiling is not None:
        body["ceiling"] = _number(ceiling)
    if path:
        from rerand.intake.designs import read_design

        body["design"] = read_design(path).as_json()
    _send(trial, body, reason, dry_run=dry_run, yes=yes, as_json=as_json)


def prespecify(
    trial: TrialName,
    reason: Why = None,
    outcome: Outcomes = None,
    analysis: Analyses = None,
    dry_run: DryRun = False,
    yes: Yes = False,
    as_json: AsJson = False,
) -> None:
    """Add outcomes or analyses before the lock, so that they count as pre-specified."""
    body = _prespecified(outcome, analysis)
    _send(trial, body, reason, dry_run=dry_run, yes=yes, as_json=as_json)


def amendments(
    trial: TrialName,
    design: Annotated[
        bool, typer.Option("--design", help="Print the current design, to edit for `amend`.")
    ] = False,
    as_json: AsJson = False,
) -> None:
    """List the trial's amendments."""

    def show(views: list[Json]) -> None:
        for view in views:
            when = displays.moment(view["amended_at"])
            output.say(f"Version {view['version']}, by {view['amended_by']} at {when}")
            output.say(f"From cohort {view['first_cohort']} on. Reason: {view['reason']}")
            _changes(view)
            output.say()
        if not views:
            output.note("The design has not been amended.")

    if design:
        output.result(Client().get(trial_path(trial))["design"], True, print)
    else:
        output.result(Client().get(trial_path(trial, "amendments")), as_json, show)


def _send(
    trial: str, body: dict[str, Any], reason: str | None, *, dry_run: bool, yes: bool, as_json: bool
) -> None:
    if not reason and not dry_run:
        raise Refusal("Give a --reason, or see the effect first with --dry-run")
    client, route = Client(), trial_path(trial, "amendments")
    view = client.post(route, json=body, params={"dry_run": True})
    if dry_run or not as_json:
        output.result(view, as_json, _effect)
    output.warn(view["effect"]["warnings"])
    if dry_run:
        return output.note("Nothing was changed.")
    output.confirm("Amend the design? This cannot be undone.", yes)
    view = client.post(route, json=body | {"reason": reason, "based_on": view["version"] - 1})
    done = f"\nThe design is now at version {view['version']}."
    output.result(view, as_json, lambda _: output.say(done))
    return _keep(Path(f"{trial}-designs") / f"version-{view['version']:d}.json", view["design"])


def _keep(path: Path, design: Json) -> None:
    try:
        path.parent.mkdir(exist_ok=True)
        path.write_text(json.dumps(design, indent=2) + "\n")
    except OSError as error:  # the amendment is made, so this is no failure
        output.warn([f"The new design could not be saved ({error.strerror})."])
    else:
        output.note(f"Keep {path} with the receipts.")


def _effect(view: Json) -> None:
    earlier = "" if view["first_cohort"] == 1 else ", and leave every cohort so far as it is"
    output.say(f"Version {view['version']} would make these changes{earlier}:")
    _changes(view)
    before, after = view["effect"]["before"], view["effect"]["after"]
    if before != after:
        rows = {"Planned subjects": "planned_size", "Cohorts to come": "remaining_cohorts"}
        rows |= {"Draws left": "remaining_budget", "Coded covariates": "columns"}
        rows |= {"Expected imbalance M": "expected_distance"}
        output.say()
        output.table(["", "Before", "After"], [[n, before[k], after[k]] for n, k in rows.items()])


def _changes(view: Json) -> None:
    for change in view["changes"]:
        key, was, now = change["key"], change["was"], change["now"]
        if listed := re.match(r"(covariates|outcomes)\[(\d+)]", key):
            key = view["design"][listed[1]][int(listed[2]) - 1]["name"] + key[listed.end() :]
        if key == "planned_cohorts":
            was, now = (
                f"{sum(sizes):,} subjects in {len(sizes):,} cohorts" for sizes in (was, now)
            )
        elif isinstance(now, list) and now[: len(was or [])] == (was or []):
            output.say(f"  {key}: add {_text(now[len(was or []) :])}")
            continue
        output.say(f"  {key}: from {_text(was)} to {_text(now)}")


def _text(value: Any) -> str:
    if isinstance(value, list):
        return ", ".join(map(_text, value))
    if isinstance(value, dict):
        return f"({', '.join(f'{key} {_text(item)}' for key, item in value.items())})"
    return "none" if value is None else str(displays.exact(value))


def _prespecified(outcomes: Many, analyses: Many) -> dict[str, Any]:
    def described(first_key: str, text: str) -> dict[str, Any]:
        first, *rest = text.split(",")
        options = _split(rest, "NAME,KEY=VALUE", parts=2)
        return {first_key: first} | {k: _number(v) if k in _NUMERIC_KEYS else v for k, v in options}

    return {
        "add_outcomes": [described("name", text) for text in outcomes or ()],
        "add_analyses": [described("outcome", text) for text in analyses or ()],
    }


def _split(texts: Many, form: str, parts: int = 0) -> list[list[str]]:
    parts = parts or form.count("=") + 1
    found = [[part.strip() for part in text.split("=", parts - 1)] for text in texts or ()]
    if any(len(pieces) != parts for pieces in found):
        raise Refusal(f"Write it as {form}")
    return found


def _number(text: str) -> float | None:
    if text.lower() == "none":
        return None
    with suppress(ValueError):
        if math.isfinite(number := float(text)):
            return int(number) if number.is_integer() and abs(number) < 2**53 else number
    raise Refusal(f"{text} is neither a number nor `none`")
