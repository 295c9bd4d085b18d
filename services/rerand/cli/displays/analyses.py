"""Shows one analysis in full, or a list of them."""

from collections.abc import Sequence
from typing import Any

from rerand.cli import output
from rerand.cli.displays import comparisons
from rerand.cli.displays.values import Json, interval_text, number_text

_ARM_HEADINGS = {
    "name": "Arm",
    "subjects": "Subjects",
    "missing": "Missing",
    "withdrawn": "Withdrawn",
    "patients": "Patients",
    "missing_patients": "Missing patients",
    "events": "Events",
    "mean": "Mean",
    "sd": "SD",
    "median": "Median",
}


def show_analyses(views: Sequence[Json]) -> None:
    """With more than two arms, an analysis has a row for all arms, and one for each comparison."""
    has_comparisons = any("comparisons" in view for view in views)
    headings = ["Analysis", "Outcome", "Statistic", "Kind", "Estimate", "Interval", "p-value"]
    if has_comparisons:
        headings = [*headings[:4], "Comparison", *headings[4:], "Adjusted"]
    rows = []
    for view in views:
        about = [view["number"], view["outcome"], view["statistic"], _kind(view)]
        if not has_comparisons:
            rows.append([*about, *_listed_figures(view)])
            continue
        rows.append([*about, "All arms alike", *_listed_figures(view), None])
        for comparison in view.get("comparisons", ()):
            figures = [*_listed_figures(comparison), comparison["adjusted_p_value"]]
            rows.append([*[""] * len(about), comparison["name"], *figures])
    output.table(headings, rows)


def show_analysis(view: Json) -> None:
    if view["status"] != "done":
        output.say(f"The analysis is {view['status']}. {view.get('error', '')}")
        return
    if "comparisons" in view:
        _show_many_arms(view)
    else:
        _show_two_arms(view)
    output.say()
    _show_diagnostics(view)
    output.warn(view["warnings"])


def _listed_figures(result: Json) -> list[Any]:
    return [result["estimate"], interval_text(result["interval"]), result["p_value"]]


def _show_two_arms(view: Json) -> None:
    output.facts([*_main_facts(view), *_further_facts(view)])
    output.say()
    _show_arms(view["arms"])
    _show_population(view)
    output.say()
    _show_intervals(view["intervals"])
    if view.get("family"):
        output.say()
        _show_family(view["family"])


def _show_many_arms(view: Json) -> None:
    outcome = ("Outcome", f"{view['outcome']} ({_kind(view)})")
    output.facts([outcome, *comparisons.main_facts(view), *_further_facts(view)])
    output.say()
    comparisons.show_comparisons(view)
    output.say()
    _show_arms(view["arms"])
    _show_population(view)
    _show_tipping_points(view["comparisons"])
    output.say()
    comparisons.show_intervals(view)
    if view.get("family"):
        output.say()
        comparisons.show_family(view["family"])
    output.say()
    comparisons.show_chances(view["trust"]["chances"])


def _main_facts(view: Json) -> list[tuple[str, Any]]:
    first, second = (arm["name"] for arm in view["arms"])
    operation = "over" if view["effect"].endswith("ratio") else "minus"
    hypothesis = view["alternative"] + _null_hypothesis(view)
    error = view["trust"]["monte_carlo_error"]
    return [
        ("Outcome", f"{view['outcome']} ({_kind(view)})"),
        ("Estimate", f"{number_text(view['estimate'])} ({first} {operation} {second})"),
        (f"{100 * view['level']:g}% interval", interval_text(view["interval"])),
        ("p-value", f"{view['p_value']:.4g} ({hypothesis}; Monte Carlo error {error:.2g})"),
        ("Test", f"{view['statistic']}, against {view['replicates']:,} replays of the trial"),
    ]


def _show_population(view: Json) -> None:
    """A server of the first release sends none of these."""
    paragraphs = {
        "Population": view.get("population"),
        "Missing outcomes": view.get("missing_assumption"),
        "Tipping point": view.get("tipping_summary"),
    }
    for heading, text in paragraphs.items():
        if text:
            output.say()
            output.say(f"{heading}. {text}")


def _show_tipping_points(entries: Sequence[Json]) -> None:
    for entry in entries:
        if "tipping_point" not in entry:
            continue
        alpha = 1 - entry["tipping_point"]["level"]
        output.say()
        output.say(f"{entry['name']}, judged at α = {alpha:.2g}. {entry['tipping_summary']}")
        if worst_cases := _worst_cases(entry):
            output.facts(worst_cases)


def _worst_cases(result: Json) -> list[tuple[str, Any]]:
    cases = zip(("Lowest", "Highest"), result.get("worst_cases", ()), strict=False)
    return [(f"{name} worst case", _figures(case)) for name, case in cases]


def _further_facts(view: Json) -> list[tuple[str, Any]]:
    """Return the results that only some analyses have."""
    facts = []
    if "adjustment" in view:
        facts.append(("Adjustment", view["adjustment"].removesuffix(".")))
    if non_inferiority := view.get("non_inferiority"):
        verdict = "shown" if non_inferiority["shown"] else "not shown"
        facts.append(("Non-inferiority", f"{verdict}, against {non_inferiority['null']:g}"))
    if unadjusted := view.get("unadjusted"):
        facts.append(("Unadjusted", f"{_figures(unadjusted)}, by {unadjusted['statistic']}"))
    if "weighted_estimate" in view:
        facts.append(("Weighted by chances", view["weighted_estimate"]))
    return facts + _worst_cases(view)


def _figures(result: Json) -> str:
    """As "1.5 (0.2 to 2.8; p = 0.02)"."""
    details = f"{interval_text(result['interval'])}; p = {result['p_value']:.3g}"
    return f"{number_text(result['estimate'])} ({details})"


def _null_hypothesis(view: Json) -> str:
    """With a margin, the p-value may be of either hypothesis, so this says which."""
    if "non_inferiority" not in view:
        return ""
    if view["intervals"][0]["method"] == "inversion":
        return ", of the margin"
    return ", of no effect"


def _show_arms(arms: Sequence[Json]) -> None:
    columns = {}
    for key, heading in _ARM_HEADINGS.items():
        if any(key in arm for arm in arms):
            columns[heading] = [arm.get(key) for arm in arms]
    output.columns(columns)


def _show_intervals(intervals: Sequence[Json]) -> None:
    rows = []
    for entry in intervals:
        estimate = number_text(entry["estimate"])
        rows.append(
            [entry["label"], estimate, interval_text(entry["interval"]), entry["assumption"]]
        )
    output.table(["Effect and method", "Estimate", "Interval", "Assumes"], rows)


def _show_family(tests: Sequence[Json]) -> None:
    rows = [
        [test["outcome"], test["estimate"], test["p_value"], test["adjusted_p_value"]]
        for test in tests
    ]
    output.table(["Outcome", "Estimate", "p-value", "Step-down p-value"], rows)


def _show_diagnostics(view: Json) -> None:
    trust = view["trust"]
    worst = max(view["covariates"], key=lambda covariate: abs(covariate["difference"]))
    least_balanced = f"{worst['name']}, by {worst['difference']:.2g} SD"
    if "arm" in worst:
        least_balanced += f" in {worst['arm']}"
    if worst.get("balanced") is False:
        least_balanced += ". The design does not balance it"
    allocations = (
        f"{trust['distinct_allocations']:,}, with mean correlation {trust['mean_correlation']:.2f}"
    )
    chances = f"{trust['lowest_chance']:.3f} to {trust['highest_chance']:.3f}"
    variance = f"{trust['variance_saved']:.0%} (ν = {trust['nu']:.2g}, R² = {trust['r2']:.2f})"
    facts = [
        ("Smallest attainable p-value", trust["smallest_p_value"]),
        ("Distinct allocations", allocations),
    ]
    if "chances" not in trust:
        facts.append(("Chance of the first arm", chances))
    facts += [
        ("Cohorts at their cap", f"{trust['fallback_rate']:.1%}"),
        ("Unadjusted variance removed", variance),
        ("Least balanced covariate", least_balanced),
    ]
    output.facts(facts)


def _kind(analysis: Json) -> str:
    kind = "pre-specified" if analysis["prespecified"] else "exploratory"
    if analysis["interim"]:
        return f"{kind}, interim"
    return kind
