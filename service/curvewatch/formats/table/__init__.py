"""Exported tables: delimited text, JSON Lines, Parquet and xlsx."""

from curvewatch.formats.table.options import TableOptions
from curvewatch.formats.table.reader import Table, read_table

__all__ = ["Table", "TableOptions", "read_table"]
