"""Run a checked study: cases, block by block, through the kernel and into the warehouse."""

import contextlib
import importlib.metadata
import json
import platform
from collections.abc import Callable
from pathlib import Path

import attrs

from crabsim.catalog import Catalog
from crabsim.engine.kernel import simulate
from crabsim.engine.streams import Block
from crabsim.errors import InputError, RunError
from crabsim.frames import case_frames
from crabsim.study import Study, check_size
from crabsim.workers import simulate_study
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


def run_study(
    study: Study, catalog: Catalog, db: Path, workers: int, advance: Callable[[], None]
) -> int:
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
            with contextlib.closing(simulate_study(study, workers)) as outcomes:
                for case_id, outcome in outcomes:
                    if isinstance(outcome, RunError):
                        failures.setdefault(case_id, f"{study.cases[case_id - 1]}: {outcome}")
                    else:
                        writer.add(case_id, outcome)
                    advance()
            if failures:
                first = next(iter(failures.values()))
                raise RunError(f"{len(failures)} of {len(study.cases)} cases failed, first {first}")
            status = "complete"
        except KeyboardInterrupt:
            status = "interrupted"
            raise
        except Exception as failure:
            error = str(failure)
            raise
        finally:
            writer.finish(status, error, failures)
    except (RunError, WarehouseError) as failure:
        raise RunError(f"Run {writer.run_id} in {db} is not complete: {failure}") from failure
    return writer.run_id
