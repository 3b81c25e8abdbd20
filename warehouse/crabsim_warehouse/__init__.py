"""The DuckDB warehouse behind crabsim. It takes and gives polars frames, and knows no biology."""

from crabsim_warehouse.connection import WarehouseError
from crabsim_warehouse.export import csv_text, export
from crabsim_warehouse.reader import find_run, query
from crabsim_warehouse.writer import RunWriter, delete_run

__all__ = ["RunWriter", "WarehouseError", "csv_text", "delete_run", "export", "find_run", "query"]
