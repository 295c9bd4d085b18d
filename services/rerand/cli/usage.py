"""Plain words for an option's value that Typer refuses."""

from typing import Any

import typer
from pydantic import ValidationError
from typer.core import TyperGroup

from rerand.faults import from_validation


class PlainGroup(TyperGroup):
    """The top command. Every other command's options are parsed while it is invoked."""

    def invoke(self, ctx: Any) -> Any:
        try:
            return super().invoke(ctx)
        except typer.BadParameter as error:
            # Typer checks values with pydantic, and passes its wording on.
            if isinstance(error.__cause__, ValidationError):
                error.message = from_validation(error.__cause__.errors())[0].message
            raise
