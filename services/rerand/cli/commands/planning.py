"""Commands that plan a trial."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from rerand.cli import output
from rerand.cli.arguments import CORES, AsJson, DesignFile, Threads
from rerand.cli.client import read_upload
from rerand.cli.planning_options import (
    AIMS,
    ARMS,
    BALANCING,
    OUTCOME,
    SIMULATING,
    TESTING,
    with_assumptions,
)
from rerand.cli.read_options import with_read_options
from rerand.errors import Refusal
from rerand.intake.options import ReadOptions

if TYPE_CHECKING:
    from rerand.stats.design import Design
    from rerand.stats.planning.sizing.pilot import Pilot

SomeDesign = Annotated[
    Path | None,
    typer.Argument(metavar="[DESIGN]", help="Gives the ratio, covariates, cohorts and test."),
]
PilotFile = Annotated[
    Path | None,
    typer.Option("--pilot", help="Covariates and the outcome, to estimate its spread and R²."),
]
Subjects = Annotated[
    int | None, typer.Option("--n", "-n", help="Subjects in all arms. By default, as planned.")
]
Plot = Annotated[
    Path | None, typer.Option(help="Draw the power curves and the comparison to a .svg or .png.")
]
Simulate = Annotated[
    bool, typer.Option(help="Check the formula and compare designs by simulation, in seconds.")
]


@with_read_options(without=("skip_enrolled",))
@with_assumptions(OUTCOME, ARMS, BALANCING, TESTING)
def power(
    design_path: SomeDesign = None,
    n: Subjects = None,
    power: Annotated[
        float | None, typer.Option(help="In place of --effect, to find the smallest one.")
    ] = None,
    pilot: PilotFile = None,
    plot: Plot = None,
    simulate: Simulate = True,
    as_json: AsJson = False,
    *,
    reading: ReadOptions,
    **assumptions: Any,
) -> None:
    """Find a trial's power, or the smallest effect that it detects, beside the usual designs."""
    assumptions |= {"n": n, "power": power, "simulate": simulate}
    _solve(design_path, pilot, reading, plot, as_json, assumptions)


@with_read_options(without=("skip_enrolled",))
@with_assumptions(OUTCOME, ARMS, BALANCING, TESTING)
def sample_size(
    design_path: SomeDesign = None,
    power: Annotated[float, typer.Option(help="The power wanted.")] = 0.8,
    pilot: PilotFile = None,
    plot: Plot = None,
    simulate: Simulate = True,
    as_json: AsJson = False,
    *,
    reading: ReadOptions,
    **assumptions: Any,
) -> None:
    """Find how many subjects a trial needs, beside the usual designs."""
    if assumptions["effect"] is None:
        raise Refusal("Give the effect to detect, with --effect")
    assumptions |= {"power": power, "simulate": simulate}
    _solve(design_path, pilot, reading, plot, as_json, assumptions)


@with_read_options(without=("skip_enrolled",))
@with_assumptions(OUTCOME, ARMS, BALANCING, TESTING)
def advise(
    design_path: DesignFile,
    n: Subjects = None,
    power: Annotated[
        float | None, typer.Option(help="In place of --n, for the size with this power.")
    ] = None,
    pilot: PilotFile = None,
    as_json: AsJson = False,
    *,
    reading: ReadOptions,
    **assumptions: Any,
) -> None:
    """Rank budgets and cohorts by power, time the jobs, and write the protocol's paragraph."""
    from rerand.cli.displays.advice import show_advice
    from rerand.features.simulations.advice import advise as advise_on
    from rerand.intake.designs import read_design

    assumptions |= {"n": n, "power": power}
    design = read_design(design_path)
    assumptions = _with_contrasts(design, assumptions)
    pilot_data = _read_pilot(design, pilot, reading, assumptions["outcome"])
    advice = advise_on(design, pilot_data, assumptions)
    output.result(advice.model_dump(mode="json"), as_json, lambda _: show_advice(advice))


@with_read_options(without=("skip_enrolled",))
@with_assumptions(OUTCOME, AIMS, SIMULATING)
def simulate(
    design_path: DesignFile,
    pilot: Annotated[
        Path | None,
        typer.Argument(metavar="[FILE]", help="Pilot data. By default, synthetic covariates."),
    ] = None,
    n: Subjects = None,
    versus: Annotated[
        list[Path] | None, typer.Option(help="Another design to compare. Can be repeated.")
    ] = None,
    plot: Annotated[
        Path | None, typer.Option(help="Draw the design and its rivals to this .svg or .png file.")
    ] = None,
    threads: Threads = CORES,
    as_json: AsJson = False,
    *,
    reading: ReadOptions,
    **assumptions: Any,
) -> None:
    """Simulate a design beside the usual ones: balance, guessing and, with --effect, power."""
    from threadpoolctl import threadpool_limits

    from rerand.cli.displays.simulation import progress_reporter, save_comparison, show_forecast
    from rerand.intake.designs import read_design
    from rerand.stats.planning.forecasting import forecast

    _check_plot(plot)
    if plot and assumptions["compare"] is False:
        raise Refusal("--plot draws the comparison, so it cannot go with --no-compare")
    assumptions["n"] = n
    has_effect = assumptions["effect"] is not None
    design = read_design(design_path)
    assumptions = _with_contrasts(design, assumptions)
    pilot_data = _read_pilot(
        design, pilot, reading, assumptions["outcome"], with_outcome=has_effect
    )
    others = {str(path): read_design(path) for path in versus or ()}
    with threadpool_limits(1):
        progress = progress_reporter()
        result = forecast(
            design, pilot_data, others=others, threads=threads, progress=progress, **assumptions
        )
    if plot and result.rivals:
        save_comparison(result.rivals, plot)
    output.result(result.model_dump(mode="json"), as_json, lambda _: show_forecast(result))


def _solve(
    design_path: Path | None,
    pilot: Path | None,
    reading: ReadOptions,
    plot: Path | None,
    as_json: bool,
    assumptions: dict[str, Any],
) -> None:
    """Solve for whichever of the size, the power and the effect is not given, and show it."""
    from threadpoolctl import threadpool_limits

    from rerand.cli.displays.sizing import save_power_curve, show_answer
    from rerand.features.simulations import planner
    from rerand.intake.designs import read_design

    _check_plot(plot)
    design = read_design(design_path) if design_path else None
    assumptions = _with_contrasts(design, assumptions)
    pilot_data = _read_pilot(design, pilot, reading, assumptions["outcome"])
    with threadpool_limits(1):
        answer = planner.answer(design, pilot_data, assumptions)
    if plot:
        save_power_curve(answer, plot)
    output.result(answer.model_dump(mode="json"), as_json, lambda _: show_answer(answer))


def _with_contrasts(design: "Design | None", options: dict[str, Any]) -> dict[str, Any]:
    """The options, with the keys of any contrasts in place of their text."""
    from rerand.features.simulations.contrasts import read_contrasts

    others = {name: value for name, value in options.items() if name != "contrast"}
    return others | {"contrasts": read_contrasts(options["contrast"], design, others)}


def _check_plot(plot: Path | None) -> None:
    if plot and plot.suffix.lower() not in (".svg", ".png"):
        raise Refusal("--plot must name a file that ends in .svg or .png")


def _read_pilot(
    design: "Design | None",
    path: Path | None,
    reading: ReadOptions,
    outcome: str | None,
    *,
    with_outcome: bool = True,
) -> "Pilot | None":
    from rerand.features.simulations.pilots import read_pilot

    upload = None
    if path:
        upload = reading.upload(read_upload(path))
    pilot = read_pilot(design, upload, outcome, with_outcome=with_outcome)
    if pilot:
        output.warn(pilot.remarks)
    return pilot
