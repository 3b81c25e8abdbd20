"""The command that writes reports."""

import typer

app = typer.Typer()
