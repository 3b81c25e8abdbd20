"""Write a run's views to Parquet or CSV files."""

from pathlib import Path

import duckdb
import polars as pl

from crabsim_warehouse.connection import WarehouseError, connect
from crabsim_warehouse.reader import find_run
from crabsim_warehouse.schema import literal, views

# Spreadsheets run text that starts like a formula; a leading apostrophe keeps it text.
_FORMULA = r"(?s)^([=@\t\r]|[-+].*[^0-9.eE+-])"


def csv_text(frame: pl.DataFrame) -> str:
    """A frame as CSV that is safe to open in a spreadsheet."""
    text = pl.col(pl.String)
    return frame.with_columns(text.str.replace(_FORMULA, "'${1}")).write_csv()


def export(path: Path, run_id: int, folder: Path, kind: str) -> list[Path]:
    """Write each view that has rows of the run to ``folder/VIEW.kind``, overwriting nothing."""
    if kind not in ("parquet", "csv"):
        raise WarehouseError(f"Cannot export as '{kind}'. Choose parquet or csv.")
    find_run(path, run_id)
    with connect(path) as db:
        files = {
            view: folder / f"{view}.{kind}"
            for view in views()
            if "run_id" in db.view(view).columns
            and db.execute(f"FROM {view} WHERE run_id = ? LIMIT 1", [run_id]).fetchall()
        }
        for file in files.values():
            if file.exists():
                raise WarehouseError(f"{file}: this file exists. Move it, or give another folder.")
        try:
            folder.mkdir(parents=True, exist_ok=True)
            for view, file in files.items():
                columns = _csv_columns(db.view(view)) if kind == "csv" else "*"
                rows = f"SELECT {columns} FROM {view} WHERE run_id = {run_id:d}"
                db.execute(f"COPY ({rows}) TO {literal(file.absolute())} (FORMAT {kind})")
        except (OSError, duckdb.Error) as error:
            raise WarehouseError(f"{folder}: cannot write here. {error}") from error
    return list(files.values())


def _csv_columns(view: duckdb.DuckDBPyRelation) -> str:
    formula = literal(_FORMULA)
    return ", ".join(
        rf"regexp_replace({name}, {formula}, '''\1') AS {name}" if kind.id == "varchar" else name
        for name, kind in zip(view.columns, view.types, strict=True)
    )
