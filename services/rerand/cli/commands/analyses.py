"""Commands that analyse a trial."""

from collections.abc import Mapping
from typing import Annotated, Any

import typer

from rerand.cli import displays, output
from rerand.cli.arguments import AsJson, TrialName, Yes
from rerand.cli.client import Client, given, print_response, trial_path
from rerand.errors import Refusal

Json = Mapping[str, Any]

_ARM_COLUMNS = {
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


def analyze(
    trial: TrialName,
    name: Annotated[
        str | None, typer.Argument(metavar="[OUTCOME]", help="By default, the primary outcome.")
    ] = None,
    outcome: Annotated[str | None, typer.Option(help="The same as OUTCOME.")] = None,
    statistic: Annotated[
        str | None, typer.Option(help="studentized, difference, adjusted, rank or log-rank.")
    ] = None,
    alternative: Annotated[str | None, typer.Option(help="two-sided, greater or less.")] = None,
    margin: Annotated[float | None, typer.Option(help="For non-inferiority.")] = None,
    level: Annotated[float | None, typer.Option(help="Of the intervals, such as 0.95.")] = None,
    weighting: Annotated[
        str | None, typer.Option(help="Of clusters: equal, size or sample.")
    ] = None,
    family: Annotated[
        bool, typer.Option("--family", help="Add step-down p-values over all outcomes.")
    ] = False,
    interim: Annotated[
        bool, typer.Option("--interim", help="As a monitor, on the cohorts so far.")
    ] = False,
    yes: Yes = False,
    as_json: AsJson = False,
) -> None:
    """Test an outcome, with its estimate and intervals. Options default to the design's."""
    if name and outcome and name != outcome:
        raise Refusal("Name one outcome")
    if interim:
        output.confirm("Take an interim look? The log records it.", yes)
    request = given(
        outcome=name or outcome,
        statistic=statistic,
        alternative=alternative,
        margin=margin,
        level=level,
        weighting=weighting,
        family=family,
    )
    route = trial_path(trial, "interim" if interim else "analyses")
    output.result(Client().finish(route, "the analysis", json=request), as_json, show)


def analyses(
    trial: TrialName,
    number: Annotated[int | None, typer.Argument(help="Show this one in full.")] = None,
    chances: Annotated[
        bool, typer.Option("--chances", help="Print each subject's chance of the first arm.")
    ] = False,
    as_json: AsJson = False,
) -> None:
    """List the analyses so far."""
    if number is None and chances:
        raise Refusal("--chances needs the number of an analysis")
    if number is None:
        output.result(Client().get(trial_path(trial, "analyses")), as_json, displays.analyses)
    elif chances:
        print_response(trial_path(trial, "analyses", number, "chances"))
    else:
        output.result(Client().get(trial_path(trial, "analyses", number)), as_json, show)


def show(view: Json) -> None:
    if view["status"] != "done":
        return output.say(f"The analysis is {view['status']}. {view.get('error', '')}")
    first, second = (arm["name"] for arm in view["arms"])
    trust, against = view["trust"], "over" if view["effect"].endswith("ratio") else "minus"
    facts = [
        ("Outcome", f"{view['outcome']} ({displays.standing(view)})"),
        ("Estimate", f"{displays.number(view['estimate'])} ({first} {against} {second})"),
        (f"{100 * view['level']:g}% interval", displays.interval(view["interval"])),
        (
            "p-value",
            (
                f"{view['p_value']:.4g} ({view['alternative']}{_null(view)}; Monte Carlo "
                f"error {trust['monte_carlo_error']:.2g})"
            ),
        ),
        ("Test", f"{view['statistic']}, against {view['replicates']:,} replays of the trial"),
    ]
    if found := view.get("non_inferiority"):
        facts.append(
            (
                "Non-inferiority",
                f"{'' if found['shown'] else 'not '}shown, against {found['null']:g}",
            )
        )
    if "weighted_estimate" in view:
        facts.append(("Weighted by chances", view["weighted_estimate"]))
    for name, case in zip(("Lowest", "Highest"), view.get("worst_cases", ()), strict=False):
        told = f"{case['estimate']:.4g} ({displays.interval(case['interval'])}"
        facts.append((f"{name} worst case", f"{told}; p = {case['p_value']:.3g})"))
    output.facts(facts)

    keys = [key for key in _ARM_COLUMNS if any(key in arm for arm in view["arms"])]
    headers = [_ARM_COLUMNS[key] for key in keys]
    _table(headers, [[*map(arm.get, keys)] for arm in view["arms"]])
    rows = [
        [
            i["label"],
            displays.number(i["estimate"]),
            displays.interval(i["interval"]),
            i["assumption"],
        ]
        for i in view["intervals"]
    ]
    _table(["Effect and method", "Estimate", "Interval", "Assumes"], rows)
    if members := view.get("family"):
        rows = [[m["outcome"], m["estimate"], m["p_value"], m["adjusted_p_value"]] for m in members]
        _table(["Outcome", "Estimate", "p-value", "Step-down p-value"], rows)
    _show_trust(trust, max(view["covariates"], key=lambda c: abs(c["difference"])))
    return output.warn(view["warnings"])


def _null(view: Json) -> str:
    """With a margin, the p-value may be of either hypothesis."""
    if "non_inferiority" not in view:
        return ""
    return ", of the margin" if view["intervals"][0]["method"] == "inversion" else ", of no effect"


def _show_trust(trust: Json, worst: Json) -> None:
    output.say()
    output.facts(
        [
            ("Smallest attainable p-value", trust["smallest_p_value"]),
            (
                "Distinct allocations",
                (
                    f"{trust['distinct_allocations']:,}, with mean correlation "
                    f"{trust['mean_correlation']:.2f}"
                ),
            ),
            (
                "Chance of the first arm",
                f"{trust['lowest_chance']:.3f} to {trust['highest_chance']:.3f}",
            ),
            ("Cohorts at their cap", f"{trust['fallback_rate']:.1%}"),
            (
                "Unadjusted variance removed",
                f"{trust['variance_saved']:.0%} (ν = {trust['nu']:.2g}, R² = {trust['r2']:.2f})",
            ),
            ("Least balanced covariate", f"{worst['name']}, by {worst['difference']:.2g} SD"),
        ]
    )


def _table(headers: list[str], rows: list[list[Any]]) -> None:
    output.say()
    output.table(headers, rows)
