"""The options of every command that reads a file, such as --sheet and --encoding."""

from collections.abc import Callable
from functools import wraps
from typing import Any, get_type_hints

import typer

from rerand.cli.signatures import Command, option_parameter, parameters_except, set_parameters
from rerand.faults import validated
from rerand.intake.fault_messages import as_flag
from rerand.intake.options import ReadOptions, Upload

_HEADING = "How to read the file (a message says when one is needed)"


def with_read_options(*, without: tuple[str, ...]) -> Callable[[Command], Command]:
    """Give a command a flag for each field of `ReadOptions`, and pass them to it as `reading`."""
    # `Upload` has the same fields as `ReadOptions`, with plain types that Typer understands.
    kinds = get_type_hints(Upload)
    flags = []
    for name, field in ReadOptions.model_fields.items():
        if name not in without:
            help_text = f"{field.description}."
            option = typer.Option(as_flag(name), help=help_text, rich_help_panel=_HEADING)
            flags.append(option_parameter(name, kinds[name], field.default, option))

    def decorate(command: Command) -> Command:
        @wraps(command)
        def run(**arguments: Any) -> None:
            values = {flag.name: arguments.pop(flag.name) for flag in flags}
            reading = validated(ReadOptions, values, "An option is not valid")
            command(**arguments, reading=reading)

        set_parameters(run, parameters_except(command, "reading") + flags)
        return run

    return decorate


def as_query(reading: ReadOptions) -> dict[str, Any]:
    """Return the options that were set, as the query of a request."""
    return reading.model_dump(exclude_defaults=True)
