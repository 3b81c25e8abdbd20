"""Simulate a study's blocks, here or in other processes. The rows are the same either way."""

import collections
import functools
import itertools
import multiprocessing
import os
import signal
import threading
from collections.abc import Generator
from concurrent.futures import BrokenExecutor, Future, ProcessPoolExecutor
from typing import Any, TypeAlias

import polars as pl
from threadpoolctl import threadpool_limits

from crabsim.catalog import Catalog
from crabsim.config.document import Document, Origin
from crabsim.config.stock_file import build_stock
from crabsim.engine.kernel import simulate
from crabsim.engine.streams import Block
from crabsim.errors import InputError, RunError
from crabsim.frames import block_frames
from crabsim.stock import Stock
from crabsim.study import Settings, Study

Outcome: TypeAlias = dict[str, pl.DataFrame] | RunError

MAX_WORKERS = 60
# With fewer block-years than this, some five seconds' work, starting processes does not pay.
_WORTH_PROCESSES = 10_000


def choose_workers(workers: int | None, study: Study) -> int:
    """The number of processes: as asked or, for None, all cores if the study is long."""
    settings = study.settings
    jobs = len(study.cases) * len(settings.blocks())
    if workers is None:
        long = jobs * (settings.burn_in_years + settings.years) > _WORTH_PROCESSES
        usable = getattr(os, "sched_getaffinity", None)
        cores = len(usable(0)) if usable else os.cpu_count() or 1
        workers = min(cores, MAX_WORKERS) if long else 1
    if not 1 <= workers <= MAX_WORKERS:
        raise InputError(f"workers = {workers}: must be from 1 to {MAX_WORKERS}.")
    return min(workers, jobs)


def simulate_study(study: Study, workers: int) -> Generator[tuple[int, Outcome], None, None]:
    """Each block's case number and outcome, in order."""
    jobs = itertools.product(enumerate(study.cases, start=1), study.settings.blocks())
    if workers == 1:
        with threadpool_limits(limits=1, user_api="blas"):  # the matrices are too small to share
            for (case_id, case), block in jobs:
                yield case_id, _simulate(case.stock, block, study.settings)
        return
    # Forking a process that has DuckDB's and polars' threads can hang, so always spawn.
    pool = ProcessPoolExecutor(workers, multiprocessing.get_context("spawn"), _start_worker)
    in_flight: collections.deque[tuple[int, Future[Outcome]]] = collections.deque()
    try:
        for (case_id, case), block in jobs:
            job = pool.submit(
                _build_and_simulate, case.stock.name, case.table, block, study.settings
            )
            in_flight.append((case_id, job))
            if len(in_flight) > 2 * workers:
                oldest_id, oldest = in_flight.popleft()
                yield oldest_id, oldest.result()
        for case_id, job in in_flight:
            yield case_id, job.result()
    except BrokenExecutor as error:
        raise RunError(
            "A worker process died. In a script, start the run under "
            "`if __name__ == '__main__':`; if memory ran out, use fewer workers."
        ) from error
    finally:
        pool.shutdown(cancel_futures=True)


def _simulate(stock: Stock, block: Block, settings: Settings) -> Outcome:
    years = settings.burn_in_years + settings.years
    try:
        (record,) = simulate([stock], block, years, keep_numbers=settings.keep == "sizes")
    except RunError as error:
        return error
    return block_frames(record, block, settings)


_catalog = functools.cache(Catalog)


def _build_and_simulate(
    name: str, table: dict[str, Any], block: Block, settings: Settings
) -> Outcome:
    return _simulate(build_stock(name, Document(table, Origin(name)), _catalog()), block, settings)


def _start_worker() -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # Ctrl-C is for the main process to handle
    threadpool_limits(limits=1, user_api="blas")
    threading.Thread(target=_exit_with_parent, daemon=True).start()


def _exit_with_parent() -> None:
    """A worker whose main process was killed would otherwise wait for work for ever."""
    if parent := multiprocessing.parent_process():
        parent.join()
        os._exit(1)
