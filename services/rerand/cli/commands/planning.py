"""Commands that plan a trial."""

from pathlib import Path
from typing import Annotated, Any

import typer

from rerand.cli import output
from rerand.cli.arguments import CORES, AsJson, DesignFile, Threads
from rerand.cli.planning_options import BALANCING, OUTCOME, SIMULATING, TESTING, taking
from rerand.cli.read_options import with_reading
from rerand.errors import Refusal
from rerand.intake.options import ReadOptions

SomeDesign = Annotated[
    Path | None,
    typer.Argument(metavar="[DESIGN]", help="Gives the ratio, covariates, cohorts and test."),
]
PilotFile = Annotated[
    Path | None,
    typer.Option("--pilot", help="Covariates and the outcome, to estimate its spread and R²."),
]
Subjects = Annotated[
    int | None, typer.Option("--n", "-n", help="Subjects in both arms. By default, as planned.")
]
Plot = Annotated[Path | None, typer.Option(help="Draw the power curve to this .svg or .png file.")]


@with_reading("skip_enrolled")
@taking(OUTCOME, BALANCING, TESTING)
def power(
    design_path: SomeDesign = None,
    n: Subjects = None,
    power: Annotated[
        float | None, typer.Option(help="In place of --effect, to find the smallest one.")
    ] = None,
    pilot: PilotFile = None,
    plot: Plot = None,
    as_json: AsJson = False,
    *,
    reading: ReadOptions,
    **given: Any,
) -> None:
    """Find a trial's power, or the smallest effect that it detects, by formula."""
    _answer(design_path, pilot, reading, plot, as_json, given | {"n": n, "power": power})


@with_reading("skip_enrolled")
@taking(OUTCOME, BALANCING, TESTING)
def sample_size(
    design_path: SomeDesign = None,
    power: Annotated[float, typer.Option(help="The power wanted.")] = 0.8,
    pilot: PilotFile = None,
    plot: Plot = None,
    as_json: AsJson = False,
    *,
    reading: ReadOptions,
    **given: Any,
) -> None:
    """Find how many subjects a trial needs, by formula."""
    if given["effect"] is None:
        raise Refusal("Give the effect to detect, with --effect")
    _answer(design_path, pilot, reading, plot, as_json, given | {"power": power})


@with_reading("skip_enrolled")
@taking(OUTCOME, BALANCING, TESTING)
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
    **given: Any,
) -> None:
    """Compare budgets and cohorts, time the trial's jobs, and write the protocol's paragraph."""
    from rerand.cli import sizing
    from rerand.features.simulations import planner

    design, data = sizing.load(design_path, pilot, reading, given["outcome"])
    assert design
    advice = planner.advise(design, data, given | {"n": n, "power": power})
    output.result(advice.model_dump(mode="json"), as_json, lambda _: sizing.show_advice(advice))


@with_reading("skip_enrolled")
@taking(OUTCOME, SIMULATING)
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
    threads: Threads = CORES,
    as_json: AsJson = False,
    *,
    reading: ReadOptions,
    **given: Any,
) -> None:
    """Simulate whole trials of any design: balance, predictability and, with --effect, power."""
    from rerand.cli import simulation, sizing
    from rerand.intake.designs import read_design

    tested = given["effect"] is not None
    design, data = sizing.load(design_path, pilot, reading, given["outcome"], with_outcome=tested)
    assert design
    others = {str(path): read_design(path) for path in versus or ()}
    found = simulation.run(design, data, others, threads, given | {"n": n})
    output.result(found.model_dump(mode="json"), as_json, lambda _: simulation.show(found))


def _answer(
    design_path: Path | None,
    pilot: Path | None,
    reading: ReadOptions,
    plot: Path | None,
    as_json: bool,
    given: dict[str, Any],
) -> None:
    from rerand.cli import sizing
    from rerand.features.simulations import planner

    if plot and plot.suffix.lower() not in (".svg", ".png"):
        raise Refusal("--plot must name a file that ends in .svg or .png")
    answer = planner.answer(*sizing.load(design_path, pilot, reading, given["outcome"]), given)
    if plot:
        sizing.draw(answer, plot)
    output.result(answer.model_dump(mode="json"), as_json, lambda _: sizing.show_answer(answer))
