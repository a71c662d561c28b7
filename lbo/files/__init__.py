"""Reading users' tables, and writing results.

`reading` strings together `readers`, which open each format, `layout`, which finds the table in
what they give, and `checks`. Between them pass the forms of `content`; `cells`, `dates` and
`chronology` say what a cell means. `writers` has the files of results.
"""

from lbo.files.options import ReadOptions
from lbo.files.reading import read_table
from lbo.files.table import Table
from lbo.files.writers.results import read_results, read_summary

__all__ = ["ReadOptions", "Table", "read_results", "read_summary", "read_table"]
