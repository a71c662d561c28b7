"""What a user can say about a file when detection is not enough."""

from collections.abc import Sequence
from dataclasses import dataclass


@dataclass(frozen=True)
class ReadOptions:
    """Each is the command line's flag of the same name, and None leaves it to detection.

    Attributes
    ----------
    sheet : str, optional
        Which of several tables: a workbook's sheet, an archive's file, a MATLAB or R variable,
        or a layer of an h5ad file.
    header_row : int, optional
        The row that holds the names, counted from 1; 0 if there is none.
    na_values : sequence of str
        More spellings of a missing value.
    include, exclude : sequence of str
        Names of columns or labels of rows: those to keep although they look like identifiers or
        totals, and those to set aside.
    transpose : bool, optional
        The rows are the variables. By default they are only where the format says so.
    drop_constant : bool
        Set aside every variable that is constant, up to rounding.
    keep_codes : bool
        Read codes such as -999 as numbers, however far outside the data they lie.
    join_tables : bool
        Read tables that stand one below another as one.
    """

    encoding: str | None = None
    delimiter: str | None = None
    decimal: str | None = None
    sheet: str | None = None
    header_row: int | None = None
    na_values: Sequence[str] = ()
    include: Sequence[str] = ()
    exclude: Sequence[str] = ()
    transpose: bool | None = None
    drop_constant: bool = False
    keep_codes: bool = False
    join_tables: bool = False
