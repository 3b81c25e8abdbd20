"""The commands. Each imports what it needs when it runs, so that --help is instant."""

import sys
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, Literal

import typer

import crabsim
from crabsim.cli.output import Format, print_table
from crabsim.defaults import DEFAULT_DB

if TYPE_CHECKING:
    import polars as pl

app = typer.Typer(
    help="Simulate crab stocks, test harvest strategies, and query the results.",
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
)

Db = Annotated[Path, typer.Option("--db", metavar="FILE", help="The warehouse.")]
As = Annotated[Format, typer.Option("--format", help="How to print the table.")]
RunId = Annotated[int, typer.Argument(metavar="RUN", help="A number from `crabsim runs`.")]
Mass = Annotated[
    Literal["t", "million-lb"],
    typer.Option("--units", help="Mass unit of the comparison. CSV and JSON are always in tonnes."),
]
Workers = Annotated[
    int | None, typer.Option(help="Processes to use. By default all cores, for a long study.")
]
Set = Annotated[
    list[str] | None,
    typer.Option("--set", metavar="KEY=VALUE", help="Override a study or stock key. Repeatable."),
]


def _overrides(texts: list[str] | None) -> dict[str, Any]:
    from crabsim.config.document import parse_override

    return dict(map(parse_override, texts or []))


def _print_run(performance: "pl.DataFrame", db: Path, form: Format, units: str) -> None:
    from crabsim.cli.comparison import print_comparison

    run_id = performance["run_id"][0]
    if form == "table":
        print_comparison(run_id, db, units)
    else:
        print_table(performance, form)
    print(f"Stored as run {run_id} in {db}.", file=sys.stderr)


def _print_version(asked: bool) -> None:
    if asked:
        import importlib.metadata

        print(f"crabsim {importlib.metadata.version('crabsim')}")
        raise typer.Exit


@app.callback()
def _options(
    version: Annotated[
        bool, typer.Option("--version", help="Show the version.", callback=_print_version)
    ] = False,
) -> None:
    pass


@app.command("list")
def list_(form: As = "table") -> None:
    """List the installed stocks, studies and models."""
    print_table(crabsim.available(), form)


@app.command()
def describe(
    stock: Annotated[str, typer.Argument(help="A bundled name or a file.")], form: As = "table"
) -> None:
    """Show a stock's parameters, with their units, tags and sources."""
    parameters = crabsim.describe(stock)
    print_table(parameters.drop("value") if form == "table" else parameters, form)


@app.command()
def check(
    stock_or_study: Annotated[str, typer.Argument(help="A bundled name or a file.")],
    overrides: Set = None,
    form: As = "table",
) -> None:
    """Check a stock or a study without running it, and list its cases."""
    cases = crabsim.check(stock_or_study, overrides=_overrides(overrides))
    print_table(cases, form)
    print(f"No problem found in {stock_or_study}.", file=sys.stderr)


@app.command()
def run(
    study: Annotated[str, typer.Argument(help="A bundled name or a file.")],
    replicates: Annotated[int | None, typer.Option(help="Replicates of each case.")] = None,
    years: Annotated[int | None, typer.Option(help="Years to keep, after any burn-in.")] = None,
    seed: Annotated[int | None, typer.Option(help="Seed of the random streams.")] = None,
    overrides: Set = None,
    workers: Workers = None,
    db: Db = DEFAULT_DB,
    form: As = "table",
    units: Mass = "t",
) -> None:
    """Run a study into the warehouse, and compare its strategies."""
    performance = crabsim.run(
        study,
        replicates=replicates,
        years=years,
        seed=seed,
        overrides=_overrides(overrides),
        db=db,
        workers=workers,
        progress=True,
    )
    _print_run(performance, db, form, units)


@app.command()
def repeat(
    run_id: RunId,
    workers: Workers = None,
    db: Db = DEFAULT_DB,
    form: As = "table",
    units: Mass = "t",
) -> None:
    """Run a stored run again from its stored settings, as a new run."""
    _print_run(crabsim.repeat(run_id, db=db, workers=workers, progress=True), db, form, units)


@app.command()
def runs(db: Db = DEFAULT_DB, form: As = "table") -> None:
    """List the stored runs."""
    print_table(crabsim.runs(db=db), form)


@app.command()
def sql(
    query: Annotated[str, typer.Argument(help="One query; SHOW TABLES lists the views.")],
    db: Db = DEFAULT_DB,
    form: As = "table",
) -> None:
    """Query the warehouse, read-only."""
    print_table(crabsim.sql(query, db=db), form)


@app.command()
def export(
    run_id: RunId,
    folder: Annotated[Path, typer.Option("--output", "-o", metavar="FOLDER", help="Where to.")],
    kind: Annotated[Literal["parquet", "csv"], typer.Option("--format")] = "parquet",
    db: Db = DEFAULT_DB,
) -> None:
    """Write a run to a folder, one file for each view."""
    for file in crabsim.export(run_id, folder, format=kind, db=db):
        print(file)


@app.command()
def delete(
    run_id: RunId,
    yes: Annotated[bool, typer.Option("--yes", "-y", help="Do not ask first.")] = False,
    db: Db = DEFAULT_DB,
) -> None:
    """Remove a run from the warehouse, for good."""
    found = crabsim.runs(db=db).filter(run_id=run_id)
    if not yes and not found.is_empty():
        typer.confirm(f"Delete run {run_id} ({found['study'][0]})?", abort=True, err=True)
    crabsim.delete(run_id, db=db)
    print(f"Deleted run {run_id} from {db}.", file=sys.stderr)
