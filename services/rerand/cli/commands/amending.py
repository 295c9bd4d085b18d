"""Commands that amend a design."""

import json
import math
from pathlib import Path
from typing import Annotated, Any

import typer

from rerand.cli import output
from rerand.cli.arguments import AsJson, TrialName, Yes
from rerand.cli.client import Client, given, trial_path
from rerand.cli.commands.analyses import typed_contrasts
from rerand.cli.displays.amendments import show_amendments, show_effect
from rerand.cli.displays.values import Json
from rerand.errors import Refusal


def _repeated_option(metavar: str, text: str) -> Any:
    return typer.Option(metavar=metavar, help=text)


Repeated = list[str] | None
OptionalReason = Annotated[
    str | None, typer.Option("--reason", help="Why. The audit log keeps it.")
]
EffectOnly = Annotated[bool, typer.Option("--dry-run", help="Only show the effect.")]
OnOutcomes = Annotated[
    bool | None,
    typer.Option(
        "--on-outcomes/--not-on-outcomes",
        help="With --close-arm: whether the decision looked at this trial's outcomes.",
        show_default=False,
    ),
]
NewOutcomes = Annotated[
    Repeated,
    _repeated_option(
        "NAME,KEY=VALUE...", "A new outcome: pain,type=continuous,adjust_for=age,adjust_for=sex"
    ),
]
NewAnalyses = Annotated[
    Repeated, _repeated_option("OUTCOME,KEY=VALUE...", "A new analysis: pain,statistic=rank")
]

_NUMERIC_KEYS = ("margin", "level", "event_value")


def amend(
    trial: TrialName,
    path: Annotated[
        Path | None, typer.Argument(metavar="[DESIGN]", help="The whole new design, if any.")
    ] = None,
    reason: OptionalReason = None,
    add_site: Annotated[Repeated, _repeated_option("SITE", "A new site.")] = None,
    add_level: Annotated[Repeated, _repeated_option("COVARIATE=LEVEL", "A new level.")] = None,
    add_alias: Annotated[
        Repeated, _repeated_option("COLUMN=NAME", "Another name of a column.")
    ] = None,
    add_level_alias: Annotated[
        Repeated, _repeated_option("COVARIATE=LEVEL=NAME", "And of a level.")
    ] = None,
    minimum: Annotated[
        Repeated, typer.Option("--min", metavar="COVARIATE=N", help="A lower minimum, or none.")
    ] = None,
    maximum: Annotated[
        Repeated, typer.Option("--max", metavar="COVARIATE=N", help="A higher maximum, or none.")
    ] = None,
    planned_size: Annotated[int | None, typer.Option(help="In all, with those enrolled.")] = None,
    cohort_size: Annotated[int | None, typer.Option(help="Of the cohorts to come.")] = None,
    remaining_budget: Annotated[int | None, typer.Option(help="For the cohorts to come.")] = None,
    ceiling: Annotated[str | None, typer.Option(metavar="N", help="Or none.")] = None,
    site_ceiling: Annotated[Repeated, _repeated_option("SITE=N", "Or SITE=none.")] = None,
    close_arm: Annotated[Repeated, _repeated_option("ARM", "It takes no more subjects.")] = None,
    on_outcomes: OnOutcomes = None,
    outcome: NewOutcomes = None,
    analysis: NewAnalyses = None,
    dry_run: EffectOnly = False,
    yes: Yes = False,
    as_json: AsJson = False,
) -> None:
    """Amend the design for the cohorts to come, after showing the effect. Options can repeat."""
    body = _outcomes_and_analyses(trial, outcome, analysis)
    body |= given(
        add_sites=add_site,
        planned_size=planned_size,
        cohort_size=cohort_size,
        remaining_budget=remaining_budget,
    )
    body |= _levels_and_aliases(add_level, add_alias, add_level_alias)
    body |= _closures(close_arm, on_outcomes)
    if ranges := _ranges(minimum, maximum):
        body["ranges"] = ranges
    site_ceilings = _split(site_ceiling, "SITE=N")
    body["site_ceilings"] = {site: _number(value) for site, value in site_ceilings}
    if ceiling is not None:
        body["ceiling"] = _number(ceiling)
    if path:
        from rerand.intake.designs import read_design

        body["design"] = read_design(path).as_json()
    _send(trial, body, reason, dry_run=dry_run, yes=yes, as_json=as_json)


def prespecify(
    trial: TrialName,
    reason: OptionalReason = None,
    outcome: NewOutcomes = None,
    analysis: NewAnalyses = None,
    dry_run: EffectOnly = False,
    yes: Yes = False,
    as_json: AsJson = False,
) -> None:
    """Add outcomes or analyses before the lock, so that they count as pre-specified."""
    body = _outcomes_and_analyses(trial, outcome, analysis)
    _send(trial, body, reason, dry_run=dry_run, yes=yes, as_json=as_json)


def amendments(
    trial: TrialName,
    design: Annotated[
        bool, typer.Option("--design", help="Print the current design, to edit for `amend`.")
    ] = False,
    as_json: AsJson = False,
) -> None:
    """List the trial's amendments."""
    if design:
        view = Client().get(trial_path(trial))
        output.print_json(view["design"])
    else:
        views = Client().get(trial_path(trial, "amendments"))
        output.result(views, as_json, show_amendments)


def _send(
    trial: str, body: dict[str, Any], reason: str | None, *, dry_run: bool, yes: bool, as_json: bool
) -> None:
    """Show the amendment's effect, and make it unless this is a dry run."""
    if not reason and not dry_run:
        raise Refusal("Give a --reason, or see the effect first with --dry-run")
    client = Client()
    route = trial_path(trial, "amendments")
    preview = client.post(route, json=body, params={"dry_run": True})
    if dry_run or not as_json:
        output.result(preview, as_json, show_effect)
    output.warn(preview["effect"]["warnings"])
    if dry_run:
        output.note("Nothing was changed.")
        return

    output.confirm("Amend the design? This cannot be undone.", yes)
    # The server refuses it if someone else has amended the design since the preview.
    current_version = preview["version"] - 1
    view = client.post(route, json=body | {"reason": reason, "based_on": current_version})
    output.result_line(view, as_json, f"\nThe design is now at version {view['version']}.")
    if "closures" in view:
        # A cohort may have been enrolled since the preview.
        shown = preview["effect"]["warnings"]
        output.warn(warning for warning in view["effect"]["warnings"] if warning not in shown)
    path = Path(f"{trial}-designs") / f"version-{view['version']:d}.json"
    _save_design(path, view["design"])


def _save_design(path: Path, design: Json) -> None:
    try:
        path.parent.mkdir(exist_ok=True)
        path.write_text(json.dumps(design, indent=2) + "\n")
    except OSError as error:  # The amendment is made, so the command has not failed.
        output.warn([f"The new design could not be saved ({error.strerror})."])
    else:
        output.note(f"Keep {path} with the receipts.")


def _levels_and_aliases(
    levels: Repeated, aliases: Repeated, level_aliases: Repeated
) -> dict[str, Any]:
    body: dict[str, Any] = {}
    for covariate, level in _split(levels, "COVARIATE=LEVEL"):
        by_covariate = body.setdefault("add_levels", {})
        by_covariate.setdefault(covariate, []).append(level)
    for column, alias in _split(aliases, "COLUMN=NAME"):
        by_column = body.setdefault("add_aliases", {})
        by_column.setdefault(column, []).append(alias)
    for covariate, level, alias in _split(level_aliases, "COVARIATE=LEVEL=NAME"):
        by_covariate = body.setdefault("add_level_aliases", {})
        by_level = by_covariate.setdefault(covariate, {})
        by_level.setdefault(level, []).append(alias)
    return body


def _closures(arms: Repeated, on_outcomes: bool | None) -> dict[str, Any]:
    if not arms:
        if on_outcomes is not None:
            raise Refusal("--on-outcomes and --not-on-outcomes go with --close-arm")
        return {}
    if on_outcomes is None:
        raise Refusal(
            "Did the decision to close the arm look at this trial's outcomes, as in an interim "
            "look? Add --on-outcomes or --not-on-outcomes"
        )
    return {"close_arms": [{"arm": arm, "on_outcomes": on_outcomes} for arm in arms]}


def _ranges(minimums: Repeated, maximums: Repeated) -> dict[str, dict[str, float | None]]:
    ranges: dict[str, dict[str, float | None]] = {}
    for covariate, value in _split(minimums, "COVARIATE=N"):
        ranges.setdefault(covariate, {})["min"] = _number(value)
    for covariate, value in _split(maximums, "COVARIATE=N"):
        ranges.setdefault(covariate, {})["max"] = _number(value)
    return ranges


def _outcomes_and_analyses(trial: str, outcomes: Repeated, analyses: Repeated) -> dict[str, Any]:
    new_analyses = [_parse_keys("outcome", text) for text in analyses or ()]
    for keys in new_analyses:
        if "contrast" in keys:
            keys["contrasts"] = typed_contrasts(trial, keys.pop("contrast"))
    return {
        "add_outcomes": [_parse_keys("name", text) for text in outcomes or ()],
        "add_analyses": new_analyses,
    }


def _parse_keys(first_key: str, text: str) -> dict[str, Any]:
    """Parse text such as `pain,type=continuous`, whose first part is the value of `first_key`."""
    first, *rest = text.split(",")
    keys: dict[str, Any] = {first_key: first}
    for key, value in _split(rest, "NAME,KEY=VALUE"):
        if key in ("adjust_for", "contrast"):
            # It is given once for each item, or once with no value for none.
            names = keys.setdefault(key, [])
            if value:
                names.append(value)
        else:
            keys[key] = _number(value) if key in _NUMERIC_KEYS else value
    return keys


def _split(texts: Repeated, form: str) -> list[list[str]]:
    """Split each text at as many equals signs as `form` has."""
    signs = form.count("=")
    split_texts = []
    for text in texts or ():
        if text.count("=") < signs:
            raise Refusal(f"Write it as {form}")
        split_texts.append([part.strip() for part in text.split("=", signs)])
    return split_texts


def _number(text: str) -> float | None:
    if text.lower() == "none":
        return None
    try:
        number = float(text)
    except ValueError:
        number = math.nan
    if not math.isfinite(number):
        raise Refusal(f"{text} is neither a number nor `none`")
    if number.is_integer() and abs(number) < 2**53:
        return int(number)
    return number
