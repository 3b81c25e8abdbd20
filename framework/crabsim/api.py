"""The Python API. Tables come back as polars frames."""

import contextlib
import inspect
import json
import logging
import os
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any, Literal, TypeAlias

import polars as pl

import crabsim_warehouse as warehouse
from crabsim.catalog import Catalog
from crabsim.config.document import Document, Origin
from crabsim.config.files import read_toml
from crabsim.config.stock_file import build_stock, read_stock
from crabsim.config.structure import structure
from crabsim.config.study_file import load_study
from crabsim.defaults import DEFAULT_DB
from crabsim.engine.dispatch import hooks_of
from crabsim.errors import InputError
from crabsim.frames import parameter_frame
from crabsim.progress import progress_bar
from crabsim.runner import run_study, try_out, versions
from crabsim.study import Case, Settings, Study
from crabsim.workers import choose_workers

PathLike: TypeAlias = str | os.PathLike[str]
_log = logging.getLogger("crabsim")


@contextlib.contextmanager
def _warehouse(db: PathLike) -> Iterator[Path]:
    try:
        yield Path(db).expanduser()
    except warehouse.WarehouseError as error:
        raise InputError(str(error)) from error


def run(
    study: PathLike,
    *,
    replicates: int | None = None,
    years: int | None = None,
    seed: int | None = None,
    overrides: Mapping[str, Any] | None = None,
    db: PathLike = DEFAULT_DB,
    workers: int | None = 1,
    progress: bool = False,
) -> pl.DataFrame:
    """Check a study, run it into the warehouse, and return its rows of ``performance``.

    ``overrides`` maps dotted keys of the study or of its stocks to new values. ``workers`` is the
    number of processes, which never changes the results; None chooses by the size of the study.
    """
    given = {"replicates": replicates, "years": years, "seed": seed}
    changes = {**(overrides or {}), **{k: value for k, value in given.items() if value is not None}}
    catalog = Catalog()
    return _run(load_study(os.fspath(study), changes, catalog), catalog, db, workers, progress)


def repeat(
    run_id: int, *, db: PathLike = DEFAULT_DB, workers: int | None = 1, progress: bool = False
) -> pl.DataFrame:
    """Run a stored run again, as a new run, from what the warehouse holds and no other file."""
    with _warehouse(db) as path:
        stored = warehouse.find_run(path, run_id)
    catalog, config = Catalog(), json.loads(stored["config"])
    cases = []
    for case in config["cases"]:
        document = Document(case["file"], Origin(f"run {run_id}"))
        stock = build_stock(case["stock"], document, catalog)
        cases.append(Case(stock, case["scenario"], case["strategy"], case["file"]))
    now = versions(catalog)
    notes = tuple(
        f"Run {run_id} used {name} {then}, and this is {now.get(name)}: results may differ."
        for name, then in json.loads(stored["versions"]).items()
        if now.get(name) != then
    )
    settings = structure(config["settings"], Settings)
    study = Study(stored["study"], stored["title"], settings, tuple(cases), notes)
    return _run(study, catalog, db, workers, progress)


def _run(
    study: Study, catalog: Catalog, db: PathLike, workers: int | None, progress: bool
) -> pl.DataFrame:
    workers = choose_workers(workers, study)
    try_out(study)
    for note in study.notes:
        _log.warning(note)
    steps = len(study.cases) * len(study.settings.blocks())
    with _warehouse(db) as path, progress_bar(study.name, steps, progress) as advance:
        run_id = run_study(study, catalog, path, workers, advance)
    return sql("FROM performance WHERE run_id = ? ORDER BY case_id", [run_id], db=db)


def sql(
    query: str, parameters: Sequence[object] = (), *, db: PathLike = DEFAULT_DB
) -> pl.DataFrame:
    """Query the warehouse, read-only. ``parameters`` fill the query's question marks."""
    with _warehouse(db) as path:
        return warehouse.query(path, query, parameters)


def runs(*, db: PathLike = DEFAULT_DB) -> pl.DataFrame:
    """The stored runs, oldest first."""
    return sql(
        "SELECT run_id, study, status, count(*) AS cases, replicates, years, seed, keep, "
        "started_at FROM runs JOIN cases USING (run_id) GROUP BY ALL ORDER BY run_id",
        db=db,
    )


def export(
    run_id: int,
    folder: PathLike,
    *,
    format: Literal["parquet", "csv"] = "parquet",
    db: PathLike = DEFAULT_DB,
) -> list[Path]:
    """Write a run to a folder, one file for each view, and return the files."""
    with _warehouse(db) as path:
        return warehouse.export(path, run_id, Path(folder).expanduser(), format)


def delete(run_id: int, *, db: PathLike = DEFAULT_DB) -> None:
    """Remove a run from the warehouse, for good."""
    with _warehouse(db) as path:
        warehouse.delete_run(path, run_id)


def check(stock_or_study: PathLike, *, overrides: Mapping[str, Any] | None = None) -> pl.DataFrame:
    """Check a stock or a study as ``run`` would, store nothing, and return its cases."""
    catalog, name = Catalog(), os.fspath(stock_or_study)
    if name not in catalog.offers["study"] and _is_stock(name, catalog):
        case = _stock_case(name, catalog, overrides)
        study = Study(name, "", Settings(), (case,))
    else:
        study = load_study(name, overrides or {}, catalog)
    try_out(study)
    rows = [(case.stock.name, case.scenario, case.strategy) for case in study.cases]
    return pl.DataFrame(rows, schema=["stock", "scenario", "strategy"], orient="row")


def _is_stock(name: str, catalog: Catalog) -> bool:
    if name in catalog.offers["stock"]:
        return True
    return "sexes" in read_toml(catalog.find("study", name, Path()))


def describe(stock: PathLike) -> pl.DataFrame:
    """Every parameter of a stock, with its unit, tag and source."""
    return parameter_frame(_stock_case(os.fspath(stock), Catalog()))


def _stock_case(stock: str, catalog: Catalog, overrides: Mapping[str, Any] | None = None) -> Case:
    name, document = read_stock(stock, catalog, Path())
    document = document.override(overrides or {}, Origin("--set"))
    return Case(build_stock(name, document, catalog), "base", "default", document.table)


def available() -> pl.DataFrame:
    """The stocks, studies and models that the installed plugins offer."""
    catalog = Catalog()
    for problem in catalog.broken:
        _log.warning(problem)
    rows = [
        (kind, name, plugin, _about(offer))
        for kind, offers in catalog.offers.items()
        for name in sorted(offers)
        for plugin, offer in offers[name].items()
    ]
    return pl.DataFrame(rows, schema=["kind", "name", "plugin", "about"], orient="row")


def _about(offer: Path | type) -> str:
    try:
        if isinstance(offer, Path):
            return str(read_toml(offer).get("title", ""))
        summary = (inspect.getdoc(offer) or "").partition("\n")[0]
        return f"{', '.join(hooks_of(offer))}: {summary}"
    except (InputError, ValueError) as error:
        return f"Broken: {error}"
