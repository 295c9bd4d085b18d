"""The arguments and options that several commands share."""

import os
from pathlib import Path
from typing import Annotated

import typer

from rerand.errors import Refusal

CORES = os.cpu_count() or 1

TrialName = Annotated[str, typer.Argument(metavar="TRIAL", help="The trial's name.")]
SubjectId = Annotated[str, typer.Argument(metavar="ID", help="The subject's id.")]
DesignFile = Annotated[Path, typer.Argument(metavar="DESIGN", help="A TOML or JSON design.")]
DataFile = Annotated[
    Path, typer.Argument(metavar="FILE", help="CSV, Excel, OpenDocument, SAS, SPSS or Stata.")
]
CovariateValues = Annotated[list[str] | None, typer.Argument(metavar="[COVARIATE=VALUE]...")]

AsJson = Annotated[bool, typer.Option("--json", help="Print the result as JSON.")]
Yes = Annotated[bool, typer.Option("--yes", "-y", help="Do not ask first.")]
DryRun = Annotated[bool, typer.Option("--dry-run", help="Only show how it is read.")]
Reason = Annotated[str, typer.Option("--reason", help="Why. The audit log keeps it.")]
OutputFile = Annotated[Path | None, typer.Option("--output", "-o", help="Where to save it.")]
Receipts = Annotated[
    Path | None, typer.Option(help="Where receipts are kept.", show_default="TRIAL-receipts")
]
Threads = Annotated[int, typer.Option(min=1, max=1024, help="It never changes the result.")]


def parse_covariates(arguments: list[str] | None) -> dict[str, str]:
    """Turn arguments such as `age=61` into values by covariate."""
    values = {}
    for argument in arguments or ():
        if "=" not in argument:
            raise Refusal("Give each value as COVARIATE=VALUE, such as age=61")
        name, value = argument.split("=", 1)
        values[name] = value
    return values
