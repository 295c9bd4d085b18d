"""Adding options to a command's function. Typer finds a command's options in its signature."""

import inspect
from collections.abc import Callable, Sequence
from typing import Annotated, Any

Command = Callable[..., None]


def option_parameter(name: str, kind: Any, default: Any, option: Any) -> inspect.Parameter:
    """Return the parameter `name: Annotated[kind, option] = default`."""
    return inspect.Parameter(
        name, inspect.Parameter.KEYWORD_ONLY, default=default, annotation=Annotated[kind, option]
    )


def parameters_except(command: Command, name: str) -> list[inspect.Parameter]:
    parameters = inspect.signature(command).parameters.values()
    return [parameter for parameter in parameters if parameter.name != name]


def set_parameters(command: Command, parameters: Sequence[inspect.Parameter]) -> None:
    """Make Typer see these parameters in place of the function's own."""
    vars(command)["__signature__"] = inspect.Signature(parameters)
    command.__annotations__ = {parameter.name: parameter.annotation for parameter in parameters}
