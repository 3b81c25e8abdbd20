"""Run a checked study: cases, block by block, through the kernel and into the warehouse."""

import importlib.metadata
import json
import platform
from collections.abc import Callable, Iterator
from pathlib import Path

import attrs
import polars as pl
from threadpoolctl import threadpool_limits

from crabsim.catalog import Catalog
from crabsim.engine.kernel import simulate
from crabsim.engine.streams import Block
from crabsim.errors import InputError, RunError
from crabsim.frames import block_frames, case_frames
from crabsim.study import Case, Settings, Study, check_size
from crabsim_warehouse import RunWriter, WarehouseError


def versions(catalog: Catalog) -> dict[str, str]:
    """The versions of everything that could change a result."""
    packages = {name: importlib.metadata.version(name) for name in ("crabsim", "numpy", "scipy")}
    return {"python": platform.python_version(), **packages, **catalog.versions}


def try_out(study: Study) -> None:
    """Ask every hook of every case for a first year, so that a fault shows before the run."""
    cells = max(len(case.stock.cells) for case in study.cases)
    check_size(study.name, len(study.cases), study.settings, cells)
    for case in study.cases:
        # With as many replicates as cells, an array by cell could pass for one by replicate.
        replicates = 2 if len(case.stock.cells) == 3 else 3
        try:
            simulate([case.stock], Block(study.settings.seed, 0, replicates), years=1)
        except RunError as error:
            raise InputError(f"{study.name}: {case}: {error}") from error


def simulate_case(case: Case, settings: Settings) -> Iterator[dict[str, pl.DataFrame]]:
    """The frames of each block in turn."""
    years = settings.burn_in_years + settings.years
    for block in settings.blocks():
        (record,) = simulate([case.stock], block, years, keep_numbers=settings.keep == "sizes")
        yield block_frames(record, block, settings)


def run_study(study: Study, catalog: Catalog, db: Path, advance: Callable[[], None]) -> int:
    """Store a run and return its number. A case that fails does not stop the others."""
    settings = attrs.asdict(study.settings)
    row = {name: settings[name] for name in ("seed", "replicates", "years", "keep")} | {
        "study": study.name,
        "title": study.title,
        "config": study.config(),
        "versions": json.dumps(versions(catalog)),
    }
    writer = RunWriter(db, row, [case_frames(case) for case in study.cases])
    failures: dict[int, str] = {}
    status, error = "failed", None
    try:
        try:
            # The matrices are small: more threads only get in the writer's way.
            with threadpool_limits(limits=1, user_api="blas"):
                for case_id, case in enumerate(study.cases, start=1):
                    try:
                        for frames in simulate_case(case, study.settings):
                            writer.add(case_id, frames)
                            advance()
                    except RunError as failure:
                        failures[case_id] = f"{case}: {failure}"
            if failures:
                first = next(iter(failures.values()))
                error = f"{len(failures)} of {len(study.cases)} cases failed. The first: {first}"
            else:
                status = "complete"
        except KeyboardInterrupt:
            status = "interrupted"
            raise
        finally:
            writer.finish(status, error, failures)
    except WarehouseError as failure:
        raise RunError(f"Run {writer.run_id} failed. {failure}") from failure
    if error:
        raise RunError(f"Run {writer.run_id} in {db}: {error}")
    return writer.run_id
