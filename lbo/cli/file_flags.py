"""The flags of `lbo fit` that say how to read the file."""

import argparse


def add_file_flags(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument_group("the file, where detection is not enough").add_argument
    add("--encoding", help="such as cp1252")
    add("--delimiter", help="one character, tab or space")
    add("--decimal", choices=[".", ","], metavar=".|,", help="the decimal mark")
    add("--sheet", help="the name of a workbook's sheet")
    add("--header-row", type=int, metavar="ROW", help="counted from 1; 0 if there are no names")
    repeatable = {
        "--na-values": ("TEXT", "one more spelling of a missing value"),
        "--include": ("NAME", "keep a column that looks like an identifier"),
        "--exclude": ("NAME", "set a column aside"),
    }
    for flag, (value, summary) in repeatable.items():
        add(flag, action="append", default=[], metavar=value, help=f"{summary} (repeatable)")
