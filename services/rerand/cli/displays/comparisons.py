"""Shows the parts of an analysis that only a trial of more than two arms has."""

from collections.abc import Sequence
from typing import Any

from rerand.cli import output
from rerand.cli.displays.values import Json, interval_text, number_text


def main_facts(view: Json) -> list[tuple[str, Any]]:
    exactness = "exact" if view["exact"] else "not exact"
    error = view["trust"]["monte_carlo_error"]
    facts = [
        (
            "All arms alike",
            f"p = {view['p_value']:.4g} ({exactness}; Monte Carlo error {error:.2g})",
        ),
        ("Test", f"{view['statistic']}, against {view['replicates']:,} replays of the trial"),
    ]
    if tested := _tested(view):
        effect = _effect(tested[0]["intervals"][0])
        facts.append(("Comparisons", f"{effect} ({view['alternative']})"))
    with_margin = [comparison for comparison in tested if "non_inferiority" in comparison]
    if with_margin:
        null = with_margin[0]["non_inferiority"]["null"]
        hypothesis = "the margin" if with_margin[0]["method"] == "inversion" else "no effect"
        facts.append(("Non-inferiority", f"against {null:g}. The p-values are of {hypothesis}"))
    return facts


def show_comparisons(view: Json) -> None:
    comparisons = view["comparisons"]
    _show_figures(view, comparisons, figures=comparisons)
    if test := view.get("unadjusted_test"):
        output.say()
        output.say(
            f"Without the covariates ({test['statistic']}), the test of all arms has "
            f"p = {test['p_value']:.4g}."
        )
        adjusted = [comparison for comparison in comparisons if "unadjusted" in comparison]
        _show_figures(view, adjusted, figures=[comparison["unadjusted"] for comparison in adjusted])
    for note in view["notes"]:
        output.say()
        output.say(note)


def show_intervals(view: Json) -> None:
    rows = []
    assumptions = {}
    for comparison in _tested(view):
        for entry in comparison["intervals"]:
            is_first = entry is comparison["intervals"][0]
            simultaneous = comparison["simultaneous_interval"] if is_first else None
            figures = [number_text(entry["estimate"]), interval_text(entry["interval"])]
            rows.append(
                [comparison["title"], _effect(entry), *figures, interval_text(simultaneous)]
            )
            _, method = entry["label"].split(": ", 1)
            assumptions[method] = entry["assumption"]
    output.table(["Comparison", "Effect", "Estimate", "Interval", "Simultaneous"], rows)
    for method, assumption in assumptions.items():
        output.say(f"{method}. It assumes: {assumption}.")


def show_family(members: Sequence[Json]) -> None:
    rows = []
    for member in members:
        for test in [member, *member.get("comparisons", ())]:
            figures = [test["estimate"], test["p_value"], test["adjusted_p_value"]]
            rows.append([member["outcome"], test.get("name", "All arms alike"), *figures])
    output.table(["Outcome", "Comparison", "Estimate", "p-value", "Step-down p-value"], rows)


def show_chances(entries: Sequence[Json]) -> None:
    rows = []
    for entry in entries:
        first, last = entry["subjects"]
        stated = f"{entry['stated_chance']:.3f}"
        in_runs = f"{entry['lowest_chance']:.3f} to {entry['highest_chance']:.3f}"
        rows.append([entry["arm"], f"{first:,} to {last:,}", stated, in_runs])
    output.table(["Arm", "Subjects", "Stated chance", "Share of the runs"], rows)


def _show_figures(view: Json, comparisons: Sequence[Json], figures: Sequence[Json]) -> None:
    columns = {
        "Comparison": [comparison["title"] for comparison in comparisons],
        "Estimate": [each["estimate"] for each in figures],
        f"{100 * view['level']:g}% interval": [interval_text(each["interval"]) for each in figures],
        "p-value": [each["p_value"] for each in figures],
        "Adjusted p-value": [each["adjusted_p_value"] for each in figures],
    }
    if "margin" in view:
        margins = [each.get("non_inferiority", {}) for each in figures]
        columns["Non-inferior"] = [margin.get("shown") for margin in margins]
    columns["Test"] = [comparison["label"] for comparison in comparisons]
    output.columns(columns)


def _tested(view: Json) -> list[Json]:
    return [comparison for comparison in view["comparisons"] if comparison["intervals"]]


def _effect(interval: Json) -> str:
    """A label has the form "effect: method"."""
    effect: str = interval["label"].split(":")[0]
    return effect
