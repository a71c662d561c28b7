"""Reading users' tables, and writing results.

A file is read in three steps, which `reading` strings together and whose data are in `content`:

1. `sources` tells the format and gives a grid of cells, named columns, or a bare matrix.
2. `layout` finds the table in a grid, unless `triangle` finds a printed matrix there.
3. `variables` reads the cells as numbers, and sets aside what is no sample or no variable.
"""

from lbo.files.options import ReadOptions
from lbo.files.reading import read_table
from lbo.files.results import read_results, read_summary
from lbo.files.table import Table

__all__ = ["ReadOptions", "Table", "read_results", "read_summary", "read_table"]
