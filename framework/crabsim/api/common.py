"""What the functions of the API share."""

import contextlib
import logging
import os
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any, TypeAlias

from crabsim.catalog import Catalog
from crabsim.config.document import Document, Origin
from crabsim.config.includes import include_files
from crabsim.config.sources import change
from crabsim.config.stock_file import build_stock, read_stock
from crabsim.errors import InputError
from crabsim.study import Case, Settings, Study
from crabsim.trials import try_out
from crabsim_warehouse import WarehouseError

PathLike: TypeAlias = str | os.PathLike[str]
Overrides: TypeAlias = Mapping[str, Any] | None
log = logging.getLogger("crabsim")


@contextlib.contextmanager
def warehouse_at(db: PathLike) -> Iterator[Path]:
    try:
        yield Path(db).expanduser()
    except WarehouseError as error:
        raise InputError(str(error)) from error


def load_stock(stock: PathLike, overrides: Overrides = None) -> Case:
    """A stock by name or path, changed as asked, checked, and tried for a year."""
    catalog = Catalog()
    name, document = read_stock(os.fspath(stock), catalog, Path())
    changes = include_files(Document(dict(overrides or {}), Origin("--set")), Path())
    document = change(document, changes.table, changes.origin, [])
    case = Case(build_stock(name, document, catalog), "base", "default", document.table)
    try_out(Study(os.fspath(stock), "", Settings(), (case,)))
    return case
