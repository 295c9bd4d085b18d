"""The `rerand` command. Each command imports what it needs, so that the others start quickly."""

import sys
import traceback
from importlib.metadata import version
from pathlib import Path
from typing import Annotated

import typer

from rerand.cli import command_table, output, streams
from rerand.cli.usage import PlainGroup
from rerand.errors import Refusal
from rerand.faults import InputError

app = typer.Typer(
    cls=PlainGroup,
    help="Enroll a clinical trial by sequential rerandomization, and check it afterwards.",
    epilog="New here? Run `rerand demo`.",
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
)
command_table.add_commands(app)


def _print_version(wanted: bool) -> None:
    if wanted:
        print(f"rerand {version('rerand')}")
        raise typer.Exit


@app.callback()
def options(
    _: Annotated[
        bool, typer.Option("--version", callback=_print_version, help="Show the version.")
    ] = False,
) -> None:
    pass


def main() -> None:
    streams.prepare()
    try:
        try:
            app(prog_name="rerand")
        finally:
            _flush_output()
    except BrokenPipeError:
        pass  # the reader has had enough, as `head` does
    except (Refusal, InputError) as error:
        output.fail(error)
    except OSError as error:
        cause = error.strerror or "A file or a connection could not be used"
        output.note(f"Error: {cause}: {error.filename}" if error.filename else f"Error: {cause}")
    except Exception as error:
        # Only the place: a library's message may quote a password or a subject's values.
        if "sqlalchemy" in type(error).__module__:
            output.note("Error: The database could not be used. Check RERAND_DATABASE_URL")
        else:
            output.note(f"Error: This is a fault in rerand. Please report it: {_place(error)}")
    sys.exit(1)


def _place(error: Exception) -> str:
    """The last line of rerand's own that ran."""
    package = Path(__file__).parents[1]
    frames = traceback.extract_tb(error.__traceback__)
    last = [frame for frame in frames if Path(frame.filename).is_relative_to(package)][-1]
    return f"{Path(last.filename).relative_to(package).as_posix()}, line {last.lineno}"


def _flush_output() -> None:
    """Now, while a failure can still be put in plain words."""
    try:
        sys.stdout.flush()
    except OSError:
        streams.discard(sys.stdout)
        raise
