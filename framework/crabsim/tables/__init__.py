"""The one reader of users' tables: CSV, TSV and xlsx, as people really save them."""

from crabsim.tables.columns import Column, Table, read_table
from crabsim.tables.files import Source
from crabsim.tables.numbers import read_numbers
from crabsim.tables.options import ReadOptions
from crabsim.tables.scale import check_scale

__all__ = ["Column", "ReadOptions", "Source", "Table", "check_scale", "read_numbers", "read_table"]
