"""Commands that change a running trial."""

import typer

app = typer.Typer()
