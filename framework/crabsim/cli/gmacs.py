"""The command that imports a GMACS assessment."""

import typer

app = typer.Typer()
