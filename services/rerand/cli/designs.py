"""Commands for design files."""

import typer

app = typer.Typer()
