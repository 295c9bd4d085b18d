"""Commands that analyse a trial."""

from typing import Annotated, Any

import typer

from rerand.cli import output
from rerand.cli.arguments import AsJson, TrialName, Yes
from rerand.cli.client import Client, given, print_response, trial_path
from rerand.cli.displays.analyses import show_analyses, show_analysis
from rerand.errors import Refusal
from rerand.stats.design import Design
from rerand.stats.design.statistics import STATISTICS


def analyze(
    trial: TrialName,
    name: Annotated[
        str | None, typer.Argument(metavar="[OUTCOME]", help="By default, the primary outcome.")
    ] = None,
    outcome: Annotated[str | None, typer.Option(help="The same as OUTCOME.")] = None,
    statistic: Annotated[str | None, typer.Option(help=f"One of: {', '.join(STATISTICS)}.")] = None,
    alternative: Annotated[str | None, typer.Option(help="two-sided, greater or less.")] = None,
    margin: Annotated[float | None, typer.Option(help="For non-inferiority.")] = None,
    level: Annotated[float | None, typer.Option(help="Of the intervals, such as 0.95.")] = None,
    weighting: Annotated[
        str | None, typer.Option(help="Of clusters: equal, size or sample.")
    ] = None,
    contrast: Annotated[
        list[str] | None,
        typer.Option(
            help='With more than two arms, what to compare: "low against placebo", '
            '"low and high against placebo" or "every pair". It can repeat.'
        ),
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
    contrasts = typed_contrasts(trial, contrast)
    if interim:
        output.confirm("Take an interim look? The log records it.", yes)
    request = given(
        outcome=name or outcome,
        statistic=statistic,
        alternative=alternative,
        margin=margin,
        level=level,
        weighting=weighting,
        contrasts=contrasts,
        family=family,
    )
    route = trial_path(trial, "interim" if interim else "analyses")
    view = Client().finish(route, "the analysis", json=request)
    output.result(view, as_json, show_analysis)


def analyses(
    trial: TrialName,
    number: Annotated[int | None, typer.Argument(help="Show this one in full.")] = None,
    chances: Annotated[
        bool, typer.Option("--chances", help="Print each subject's chances in the runs.")
    ] = False,
    as_json: AsJson = False,
) -> None:
    """List the analyses so far."""
    if number is None and chances:
        raise Refusal("--chances needs the number of an analysis")
    if number is None:
        views = Client().get(trial_path(trial, "analyses"))
        output.result(views, as_json, show_analyses)
    elif chances:
        print_response(trial_path(trial, "analyses", number, "chances"))
    else:
        view = Client().get(trial_path(trial, "analyses", number))
        output.result(view, as_json, show_analysis)


def typed_contrasts(trial: str, texts: list[str] | None) -> list[dict[str, Any]] | None:
    """The keys of these contrasts. Reading them takes the names of the trial's arms."""
    if not texts:
        return None
    from rerand.intake.designs.contrasts import parse_contrasts

    design = Design.model_validate(Client().get(trial_path(trial))["design"])
    return parse_contrasts(texts, design)
