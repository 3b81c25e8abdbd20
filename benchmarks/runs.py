"""Whole runs, each in a process of its own: storage, workers, scaling, memory and start-up."""

import os
import re
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import duckdb
import polars as pl

import crabsim

RULES = """
import attrs, crabsim

@attrs.frozen
class Arrays:
    @crabsim.hookimpl
    def control_rule(self, estimate):
        is_open = estimate["mature_biomass_t"] > 1e5
        return crabsim.Quota(0.3 * estimate["legal_biomass_t"] * is_open)

@attrs.frozen
class Plain:
    @crabsim.one_replicate
    def control_rule(self, estimate):
        if estimate["mature_biomass_t"] > 1e5:
            return 0.3 * estimate["legal_biomass_t"]
        return 0
"""


# The system's own count for a child starts from its parent's memory, so the child reports its own.
CRABSIM = """
import atexit, pathlib, crabsim.cli
atexit.register(lambda: print(pathlib.Path("/proc/self/status").read_text()))
crabsim.cli.main()
"""


def python(*arguments):
    """Seconds, and for CRABSIM the peak memory in MB (Linux)."""
    start = time.perf_counter()
    done = subprocess.run([sys.executable, *map(str, arguments)], capture_output=True, check=True)
    peak = re.search(rb"VmHWM:\s*(\d+)", done.stdout)
    return time.perf_counter() - start, peak and int(peak[1]) / 1024


def run(cases=1, replicates=2048, years=50, keep="years", workers=1, more=""):
    rates = [round(0.3 + 0.3 * index / cases, 6) for index in range(cases)]
    grid = "" if more else f"strategies.g.grid.rule.rate = {rates}"
    head = f"stocks = ['snow']\nreplicates = {replicates}\nyears = {years}\nkeep = '{keep}'\n"
    Path("study.toml").write_text(head + grid + more)
    Path("crabsim.duckdb").unlink(missing_ok=True)
    chosen = ["--workers", workers] if workers else []
    return python("-c", CRABSIM, "run", "study.toml", "--format", "csv", *chosen)


def best(work, repeats=3):
    return min(work() for _ in range(repeats))


class Stream:
    def __init__(self, frame):
        self.__arrow_c_stream__ = frame.__arrow_c_stream__


def bare_append(frame):
    """Seconds to append rows that are already in memory to a new file, and close it."""
    Path("bare.duckdb").unlink(missing_ok=True)
    start = time.perf_counter()
    with duckdb.connect("bare.duckdb", config={"storage_compatibility_version": "v1.0.0"}) as db:
        db.register("rows", Stream(frame))
        db.execute("CREATE TABLE years AS FROM rows")
    return time.perf_counter() - start


def storage():
    without = best(lambda: run(cases=10, keep="summaries"))[0]
    added = best(lambda: run(cases=10))[0] - without
    rows: pl.DataFrame = crabsim.sql("FROM store.years").rechunk()
    append = best(lambda: bare_append(rows))
    print(f"storing {len(rows):,} rows adds {added:.2f} s; a bare append takes {append:.2f} s")
    print(f"  ratio {added / append:.2f}; the append is {1e6 * append / len(rows):.2f} µs a row")


def workers():
    one, two = (run(cases=120, keep="summaries", workers=count)[0] for count in (1, 2))
    print(f"a long grid: one worker {one:.1f} s, two {two:.1f} s, speed-up {one / two:.2f}")
    one, default = (best(lambda count=count: run(workers=count))[0] for count in (1, None))
    print(f"a small study: one worker {one:.2f} s, default {default:.2f} s")


def scaling():
    base = {"cases": 5, "replicates": 2048, "years": 50}
    seconds, megabytes = best(lambda: run(**base), 2)
    print(f"5 cases x 2,048 replicates x 50 years, all stored: {seconds:.1f} s, {megabytes:.0f} MB")
    for name, value in base.items():
        more_seconds, more_megabytes = run(**base | {name: 10 * value})
        print(
            f"  ten times the {name}: time x {more_seconds / seconds:.1f}, "
            f"memory x {more_megabytes / megabytes:.2f} ({more_megabytes:.0f} MB)"
        )


def start_up():
    helping = best(lambda: python("-m", "crabsim", "--help"), 7)[0]
    importing = best(lambda: python("-c", "import numpy, scipy, polars, duckdb"), 7)[0]
    print(f"--help {helping:.3f} s, the imports {importing:.3f} s, ratio {helping / importing:.2f}")


def one_replicate():
    Path("rules.py").write_text(RULES)
    arrays, plain = (
        run(
            replicates=20_480,
            keep="summaries",
            more=f"plugins = ['rules.py']\nset.rule.model = '{name}'",
        )[0]
        for name in ("Arrays", "Plain")
    )
    print(f"a rule for one replicate adds {(plain - arrays) / 1.024:.1f} µs a replicate-year")


if __name__ == "__main__":
    parts = storage, workers, scaling, start_up, one_replicate
    with tempfile.TemporaryDirectory() as folder:
        os.chdir(folder)
        for part in parts:
            if part.__name__ in sys.argv[1:] or not sys.argv[1:]:
                part()
