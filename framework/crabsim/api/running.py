"""Run studies."""

import json
import os

import polars as pl

from crabsim.api.common import Overrides, PathLike, log, warehouse_at
from crabsim.api.stored import sql
from crabsim.catalog import Catalog
from crabsim.config.document import Document, Origin
from crabsim.config.stock_file import build_stock
from crabsim.config.structure import structure
from crabsim.config.study_file import load_study
from crabsim.defaults import DEFAULT_DB
from crabsim.progress import progress_bar
from crabsim.runner import run_study, try_out, versions
from crabsim.study import Case, Settings, Study
from crabsim.workers import choose_workers
from crabsim_warehouse import find_run


def run(
    study: PathLike,
    *,
    replicates: int | None = None,
    years: int | None = None,
    seed: int | None = None,
    overrides: Overrides = None,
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
    catalog = Catalog()
    return _run(stored_study(run_id, db, catalog), catalog, db, workers, progress)


def stored_study(run_id: int, db: PathLike, catalog: Catalog) -> Study:
    """The study of a stored run, with a note for each version that has changed since."""
    with warehouse_at(db) as path:
        stored = find_run(path, run_id)
    config, cases = json.loads(stored["config"]), []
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
    return Study(stored["study"], stored["title"], settings, tuple(cases), notes)


def _run(
    study: Study, catalog: Catalog, db: PathLike, workers: int | None, progress: bool
) -> pl.DataFrame:
    workers = choose_workers(workers, study)
    try_out(study)
    for note in study.notes:
        log.warning(note)
    steps = len(study.cases) * len(study.settings.blocks())
    with warehouse_at(db) as path, progress_bar(study.name, steps, progress) as advance:
        run_id = run_study(study, catalog, path, workers, advance)
    return sql("FROM performance WHERE run_id = ? ORDER BY case_id", [run_id], db=db)
