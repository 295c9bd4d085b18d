"""The arguments and options that several commands share."""

import os
from pathlib import Path
from typing import Annotated, Literal

import typer

from rerand.errors import Refusal

TrialName = Annotated[str, typer.Argument(metavar="TRIAL", help="The trial's name.")]


DesignFile = Annotated[Path, typer.Argument(metavar="DESIGN", help="A TOML or JSON design.")]


DataFile = Annotated[
    Path, typer.Argument(metavar="FILE", help="CSV, Excel, OpenDocument, SAS, SPSS or Stata.")
]


Reason = Annotated[str, typer.Option("--reason", help="Why. The audit log keeps it.")]


LogFormat = Annotated[Literal["jsonl", "csv"], typer.Option("--format")]


OutputFile = Annotated[Path | None, typer.Option("--output", "-o", help="Where to save it.")]


AsJson = Annotated[bool, typer.Option("--json", help="Print the result as JSON.")]


Yes = Annotated[bool, typer.Option("--yes", "-y", help="Do not ask first.")]


SubjectId = Annotated[str, typer.Argument(metavar="ID", help="The subject's id.")]


def covariate_values(arguments: list[str]) -> dict[str, str]:
    if not all("=" in argument for argument in arguments):
        raise Refusal("Give each value as COVARIATE=VALUE, such as age=61")
    return dict(argument.split("=", 1) for argument in arguments)


Threads = Annotated[int, typer.Option(min=1, max=1024, help="It never changes the result.")]


CORES = os.cpu_count() or 1


Receipts = Annotated[
    Path | None, typer.Option(help="Where receipts are kept.", show_default="TRIAL-receipts")
]
