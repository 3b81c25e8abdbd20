"""Simulate crab stocks and their fisheries, and test harvest strategies in closed loop.

The names in ``__all__`` are the public API. They load on first use, so that ``crabsim --help``
does not wait for NumPy, polars and DuckDB.
"""

import importlib
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from crabsim.answers import Catchability, Growth, Quota, Recruits
    from crabsim.api import available, check, delete, describe, export, repeat, run, runs, sql
    from crabsim.cells import Cells, total
    from crabsim.errors import InputError, RunError
    from crabsim.hookspecs import History, Memory, Quantities, hookimpl
    from crabsim.parameters import Array, Crabs, Fraction, FractionByCell, Range, RateByCell, Tonnes
else:

    def __getattr__(name: str) -> object:
        if name in __all__:
            for module in "errors", "parameters", "cells", "answers", "hookspecs", "api":
                if value := getattr(importlib.import_module(f"crabsim.{module}"), name, None):
                    globals()[name] = value
                    return value
        raise AttributeError(f"module 'crabsim' has no attribute '{name}'")

    def __dir__() -> list[str]:
        return __all__


__all__ = [
    "Array",
    "Catchability",
    "Cells",
    "Crabs",
    "Fraction",
    "FractionByCell",
    "Growth",
    "History",
    "InputError",
    "Memory",
    "Quantities",
    "Quota",
    "Range",
    "RateByCell",
    "Recruits",
    "RunError",
    "Tonnes",
    "available",
    "check",
    "delete",
    "describe",
    "export",
    "hookimpl",
    "repeat",
    "run",
    "runs",
    "sql",
    "total",
]
