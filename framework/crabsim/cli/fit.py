"""Commands that fit assessments."""

import typer

app = typer.Typer()
