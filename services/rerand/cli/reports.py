"""The command that saves a report."""

import typer

app = typer.Typer()
