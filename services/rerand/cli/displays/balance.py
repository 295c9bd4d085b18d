"""Shows how balanced the arms are. Arms are rows, so that eight of them fit."""

from collections.abc import Sequence

from rerand.cli import output
from rerand.cli.displays.values import Json

_COLUMNS_IN_A_TABLE = 4


def show_balance(view: Json) -> None:
    latest = view["latest"]
    output.say(f"After cohort {view['through_cohort']:,}, M is {latest['distance']:.4g}.")
    if "slots" in latest:
        output.say(_describe_distance(latest))
    _show_means(view["arms"])
    if view["comparisons"]:
        _show_differences(view)


def _show_means(arms: Sequence[Json]) -> None:
    output.say("\nMeans, as randomized. A level's is its share.")
    names = [arm["name"] + (" (closed)" if arm["closed"] else "") for arm in arms]
    sizes = [arm["size"] for arm in arms]
    _show_by_covariate({"Arm": names, "Subjects": sizes}, [arm["means"] for arm in arms])


def _show_differences(view: Json) -> None:
    heading = "Difference"
    labels = [" less ".join(each["arms"]) for each in view["comparisons"]]
    if len(labels) > 1 and len({each["arms"][1] for each in view["comparisons"]}) == 1:
        heading = "Less the control"
        labels = [each["arms"][0] for each in view["comparisons"]]
    rows = [each["differences"] for each in view["comparisons"]]
    bounds = [round(each["chance"], 3) for each in view["comparisons"]]
    if len(view["arms"]) > 2:
        labels.append("Largest between any two arms")
        rows.append(view["ranges"])
        bounds.append(None)
    output.say("\nDifferences, in standard deviations. Plain randomization stays within the bound")
    output.say("19 times in 20.")
    rounded = [{name: round(value, 3) or 0.0 for name, value in row.items()} for row in rows]
    _show_by_covariate({heading: labels, "Bound": bounds}, rounded)


def what_is_balanced(balance: Json) -> str:
    """What M is among, for a cohort of more than two arms or slots."""
    noun = "arms" if balance["slots"] == balance["arms"] else "equal slots"
    return f"{balance['slots']} {noun}"


def _describe_distance(balance: Json) -> str:
    sentence = f"It is measured among {what_is_balanced(balance)}."
    if "plain_distance" in balance:
        sentence += f" Plain randomization gives about {balance['plain_distance']:,}."
    return sentence


def _show_by_covariate(first_columns: Json, rows: Sequence[Json]) -> None:
    """A table for every few covariates, so that no line is too long to read."""
    covariates = list(rows[0])
    for start in range(0, len(covariates), _COLUMNS_IN_A_TABLE):
        shown = covariates[start : start + _COLUMNS_IN_A_TABLE]
        values = [[row[name] for row in rows] for name in shown]
        output.say()
        output.table([*first_columns, *shown], zip(*first_columns.values(), *values, strict=True))
