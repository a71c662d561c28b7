"""The flags of `lbo fit` that say how to read the file."""

import argparse


def add_file_flags(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument_group("reading the file, if lbo guesses wrongly").add_argument
    add("--encoding", metavar="NAME", help="the encoding of a text file, such as cp1252")
    add("--delimiter", metavar="CHAR", help="between the cells: one character, tab or space")
    add("--decimal", choices=[".", ","], metavar=".|,", help="the decimal mark")
    add("--sheet", metavar="NAME", help="which sheet, archived file, variable or layer to read")
    add(
        "--header-row", type=int, metavar="ROW", help="the row of names, from 1; 0 if there is none"
    )
    repeatable = {
        "--na-values": ("TEXT", "a spelling, number or label of a missing value"),
        "--include": ("NAME", "keep a column or a row that was set aside"),
        "--exclude": ("NAME", "set a column or a row aside"),
    }
    for flag, (value, summary) in repeatable.items():
        add(flag, action="append", default=[], metavar=value, help=f"{summary} (repeatable)")
    switches = {
        "--drop-constant": "set every constant variable aside",
        "--blank-codes": "codes such as -999, far outside the data, are missing values",
        "--keep-codes": "such numbers are measurements",
        "--join-tables": "read tables that stand one below another as one",
    }
    for flag, summary in switches.items():
        add(flag, action="store_true", help=summary)
    add("--transpose", action="store_true", help="the rows are the variables, not the samples")
    add(
        "--no-transpose",
        dest="transpose",
        action="store_false",
        help="the rows are samples, even in a GCT, GEO or 10x file",
    )
    parser.set_defaults(transpose=None)  # With neither flag, the format decides.
