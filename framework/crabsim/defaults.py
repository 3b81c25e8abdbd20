"""Defaults that the CLI must know without importing anything heavy."""

from pathlib import Path

DEFAULT_DB = Path("crabsim.duckdb")
