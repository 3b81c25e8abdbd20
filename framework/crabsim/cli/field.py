"""Commands that estimate abundance and catch from field data."""

import typer

app = typer.Typer()
