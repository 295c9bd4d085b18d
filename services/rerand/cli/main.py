"""The entry point of the `rerand` command. It runs a command, and turns errors into messages."""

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
    pass  # The option's own callback does the work.


def main() -> None:
    streams.prepare()
    try:
        try:
            app(prog_name="rerand")
        finally:
            _flush_output()
    except BrokenPipeError:
        pass  # The program that reads the output has stopped reading, as `head` does.
    except (Refusal, InputError) as error:
        output.fail(error)
    except OSError as error:
        output.note(f"Error: {_describe_os_error(error)}")
    except Exception as error:
        output.note(f"Error: {_describe_unexpected(error)}")
    sys.exit(1)


def _describe_os_error(error: OSError) -> str:
    cause = error.strerror or "A file or a connection could not be used"
    if error.filename:
        return f"{cause}: {error.filename}"
    return cause


def _describe_unexpected(error: Exception) -> str:
    """The error's own message is left out, since it may quote a password or a subject's values."""
    if "sqlalchemy" in type(error).__module__:
        return "The database could not be used. Check RERAND_DATABASE_URL"
    return f"This is a fault in rerand. Please report it: {_last_own_line(error)}"


def _last_own_line(error: Exception) -> str:
    """Return the file and the number of the last line of rerand's own code that ran."""
    package = Path(__file__).parents[1]
    frames = traceback.extract_tb(error.__traceback__)
    own_frames = [frame for frame in frames if Path(frame.filename).is_relative_to(package)]
    last = own_frames[-1]
    file = Path(last.filename).relative_to(package)
    return f"{file.as_posix()}, line {last.lineno}"


def _flush_output() -> None:
    """Flush before Python exits, while a failure can still be reported in plain words."""
    try:
        sys.stdout.flush()
    except OSError:
        streams.discard(sys.stdout)
        raise
