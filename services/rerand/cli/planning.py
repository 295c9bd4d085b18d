"""Commands that plan a trial."""

from functools import partial
from typing import Annotated

import typer

from rerand.cli import output
from rerand.cli.offline import CORES, Threads
from rerand.cli.output import AsJson
from rerand.cli.trials import DataFile, DesignFile, Encoding

app = typer.Typer()
command = partial(app.command, rich_help_panel="No server needed")


@command()
def simulate(
    design_path: DesignFile,
    path: DataFile,
    runs: Annotated[int, typer.Option(min=2, max=1_000_000)] = 1000,
    seed: Annotated[str, typer.Option(help="64 hex digits.", show_default="zeros")] = "00" * 32,
    threads: Threads = CORES,
    encoding: Encoding = None,
    as_json: AsJson = False,
) -> None:
    """Try a design on a file of subjects, cut in file order into the planned cohorts."""
    from rerand.cli import simulation

    summary = simulation.summarize(design_path, path, encoding, runs, seed, threads)
    output.result(summary, as_json, simulation.display)
