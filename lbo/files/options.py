"""What a user can say about a file when detection is not enough."""

from collections.abc import Sequence
from dataclasses import dataclass


@dataclass(frozen=True)
class ReadOptions:
    """How to read a file. Each is the flag of `lbo fit` of that name; None leaves it to detection.

    Attributes
    ----------
    encoding : str, optional
        Python's name for the encoding of a text file, such as "cp1252".
    delimiter : str, optional
        One character, "tab", or "space" for any run of white space.
    decimal : {".", ","}, optional
        The decimal mark.
    sheet : str, optional
        Which of several tables: a workbook's sheet, an archive's file, a MATLAB or R variable,
        or a layer of an h5ad file.
    header_row : int, optional
        The row that holds the names, counted from 1; 0 if there is none.
    na_values : str or sequence of str
        More spellings of a missing value, numbers that stand for one, or their labels.
    include, exclude : str or sequence of str
        Names of columns or labels of rows: those to keep although they look like identifiers or
        totals, and those to set aside.
    transpose : bool, optional
        The rows are the variables. By default they are only where the format says so.
    drop_constant : bool
        Set aside every variable that is constant, up to rounding.
    keep_codes : bool
        Numbers such as -999 are measurements, however far outside the data they lie.
    join_tables : bool
        Read tables that stand one below another as one.
    blank_codes : bool
        Usual codes such as -999 are missing values, where they lie far outside the data.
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
    blank_codes: bool = False

    def __post_init__(self) -> None:
        if self.decimal not in (None, ".", ","):
            raise ValueError(f"decimal is {self.decimal!r}. Pass '.' or ','.")
        if self.keep_codes and self.blank_codes:
            raise ValueError("--keep-codes and --blank-codes contradict each other. Pass one.")
        # A lone "-99" would be taken letter by letter, and every 9 would then be missing.
        for name in ("na_values", "include", "exclude"):
            if isinstance(given := getattr(self, name), str):
                object.__setattr__(self, name, (given,))
