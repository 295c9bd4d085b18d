"""The commands `demo` and `verify`, which need no server."""

from dataclasses import asdict
from pathlib import Path
from typing import Annotated

import typer

from rerand.cli import output
from rerand.cli.arguments import CORES, AsJson, Threads
from rerand.cli.displays.verification import show_verification
from rerand.errors import Refusal


def demo(
    folder: Annotated[Path, typer.Option(help="Where to leave its files.")] = Path("rerand-demo"),
    three_arms: Annotated[
        bool, typer.Option("--three-arms", help="Compare two doses with a placebo.")
    ] = False,
) -> None:
    """Take a synthetic trial through every step, on a server of its own."""
    from rerand.cli.demo import THREE_ARMS, TWO_ARMS, run_demo

    run_demo(folder, CORES, THREE_ARMS if three_arms else TWO_ARMS)


def verify(
    bundle: Annotated[Path, typer.Argument(help="A ZIP file from `rerand export`.")],
    checkpoint: Annotated[
        list[Path] | None,
        typer.Option(help="A receipt or checkpoint, or a folder of them. Can be repeated."),
    ] = None,
    plain_runs: Annotated[
        int, typer.Option(min=0, help="Reference runs to replay in plain NumPy as well.")
    ] = 10,
    threads: Threads = CORES,
    as_json: AsJson = False,
) -> None:
    """Check a bundle's log, and recompute every draw, assignment and p-value in it."""
    from rerand.verify import Mismatch, verify_bundle

    try:
        report = verify_bundle(
            bundle, checkpoints=checkpoint or (), threads=threads, plain_runs=plain_runs
        )
    except Mismatch as mismatch:
        if as_json:
            output.print_json({"verified": False, "mismatch": str(mismatch)})
        raise Refusal(f"Verification failed. {mismatch}") from None
    output.result({"verified": True, **asdict(report)}, as_json, show_verification)
