"""Commands for design files."""

import sys
from pathlib import Path
from typing import Annotated

import typer

from rerand.cli import output
from rerand.cli.client import read_upload
from rerand.cli.reading import with_reading
from rerand.cli.trials import Target
from rerand.errors import Refusal
from rerand.intake.options import ReadOptions

app = typer.Typer()
design_app = typer.Typer(no_args_is_help=True, help="Draft a design from a file.")
app.add_typer(design_app, name="design", rich_help_panel="No server needed")


@design_app.command("init")
@with_reading("skip_enrolled", "labels", "ragged", "instance", "outcome_event")
def draft(
    path: Annotated[
        Path, typer.Argument(metavar="FILE", help="Sample data, or a REDCap data dictionary.")
    ],
    name: Annotated[str | None, typer.Option(help="The trial's name.")] = None,
    target: Target = None,
    *,
    reading: ReadOptions,
) -> None:
    """Draft a commented design from a sample file or a REDCap data dictionary."""
    from rerand.intake.drafting import draft_design

    text = draft_design(reading.upload(read_upload(path)), name or path.stem)
    if target is None:
        sys.stdout.buffer.write(text.encode())
        return
    try:
        with target.open("x", encoding="utf-8") as file:
            file.write(text)
    except FileExistsError:
        raise Refusal(f"{target} already exists. Remove it, or choose another name") from None
    output.note(f"Wrote {target}. Edit it, then run: rerand trial create {target}")
