"""The Python API. Tables come back as polars frames."""
