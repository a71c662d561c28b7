"""What a user can say about a file when detection is not enough."""

from collections.abc import Sequence
from dataclasses import dataclass


@dataclass(frozen=True)
class ReadOptions:
    """Each is the command line's flag of the same name, and None leaves it to detection.

    Attributes
    ----------
    header_row : int, optional
        The row that holds the names, counted from 1; 0 if there is none.
    na_values : sequence of str
        More spellings of a missing value.
    include, exclude : sequence of str
        Columns to keep although they look like identifiers, and columns to set aside.
    transpose : bool
        The rows are the variables.
    """

    encoding: str | None = None
    delimiter: str | None = None
    decimal: str | None = None
    sheet: str | None = None
    header_row: int | None = None
    na_values: Sequence[str] = ()
    include: Sequence[str] = ()
    exclude: Sequence[str] = ()
    transpose: bool = False
