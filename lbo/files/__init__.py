"""Reading users' tables, and writing results."""

from lbo.files.options import ReadOptions
from lbo.files.reading import read_table
from lbo.files.results import read_results, read_summary
from lbo.files.table import Table

__all__ = ["ReadOptions", "Table", "read_results", "read_summary", "read_table"]
