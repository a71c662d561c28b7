"""The `lbo` command. It imports nothing heavy until a subcommand runs, so help is instant."""

import argparse
import sys
from collections.abc import Sequence
from importlib import import_module

_HYDRA = {
    "train": "train a learned solver or penalty (takes Hydra overrides)",
    "evaluate": "compare solvers and write a report (takes Hydra overrides)",
}
_EXAMPLES = """examples:
  lbo fit table.csv
  lbo train problem=covariance trainer.max_epochs=5
  lbo evaluate experiment=smoke"""
_FIT_EXAMPLES = """examples:
  lbo fit table.csv
  lbo fit returns.xlsx --model covariance --alpha cv --missing pairwise --out results
  lbo fit genes.tsv --transpose --covariance spearman --alpha 0.3
  lbo fit S.csv --input covariance --n 500 --alpha ebic"""


def main(arguments: Sequence[str] | None = None) -> int:
    """Exit with 0 for a certified answer, 1 for bad input, 2 for bad usage, 3 if uncertified."""
    words = list(sys.argv[1:] if arguments is None else arguments)
    if words and words[0] in _HYDRA:
        sys.argv = [f"lbo {words[0]}", *words[1:]]
        import_module(f"lbo.experiments.{words[0]}").main()
        return 0
    options = vars(_parser().parse_args(words))
    try:
        from lbo.analysis import run

        return 0 if run(options) else 3
    except (ValueError, OSError, MemoryError) as error:
        print(f"error: {str(error) or 'Out of memory. Keep fewer variables.'}", file=sys.stderr)
        return 1
    except KeyboardInterrupt:
        print("Interrupted. Earlier results are untouched.", file=sys.stderr)
        return 130


def _parser() -> argparse.ArgumentParser:
    layout = argparse.RawDescriptionHelpFormatter
    parser = argparse.ArgumentParser(
        "lbo",
        description="Certified sparse covariance and precision estimation.",
        epilog=_EXAMPLES,
        formatter_class=layout,
    )
    parser.add_argument("--version", action=_Version, nargs=0, help="print the version and exit")
    commands = parser.add_subparsers(required=True, metavar="COMMAND")
    fit = commands.add_parser(
        "fit",
        help="estimate a network from a table",
        description="Estimate a sparse matrix from a table, and write it with a report.",
        epilog=_FIT_EXAMPLES,
        formatter_class=layout,
    )
    fit.add_argument("file", help="CSV, TSV, xlsx, Parquet or npy, with a row for each sample")
    fit.add_argument("--out", metavar="DIR", help="by default outputs/fit/NAME")
    _model_flags(fit)
    _input_flags(fit)
    _file_flags(fit)
    for name, summary in _HYDRA.items():
        commands.add_parser(name, help=summary)
    return parser


def _model_flags(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument_group("the model").add_argument
    models = ["precision", "covariance", "barrier", "toeplitz", "lowrank"]
    add("--model", choices=models, default="precision", help="default: precision")
    add(
        "--alpha",
        metavar="NUMBER|cv|ebic|stars|learned",
        help="the penalty, or how to choose it (default: ebic for precision, otherwise cv)",
    )
    add("--reweighting", choices=["adaptive", "scad", "mcp"], help="shrink large entries less")
    add("--floor", type=float, help="the smallest eigenvalue allowed")
    add("--ceiling", type=float, help="the largest eigenvalue allowed (covariance)")
    add("--tau", type=float, help="the barrier's weight (barrier; default: 1e-4)")
    add("--bandwidth", type=int, help="toeplitz; default: a fifth of the variables")
    add("--rank-threshold", type=float, help="the least eigenvalue of a factor (lowrank)")
    add("--q", type=float, help="the exponent (lowrank; default: 0.5)")
    add("--solver", help="a solver's name (default: auto)")
    add("--weights", metavar="FILE", help="trained weights for --solver lbo or --alpha learned")
    add("--tol", type=float, help="the relative gap will be at most this")
    add("--max-iter", type=int, help="the most iterations of a solve")
    add("--folds", type=int, help="for --alpha cv (default: 5)")
    add("--jobs", type=int, help="folds solved at once (default: one for each core)")


def _input_flags(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument_group("the data").add_argument
    add("--input", choices=["samples", "covariance"], help="what the file holds (default: samples)")
    add("--n", type=int, help="the number of samples behind --input covariance")
    add("--transpose", action="store_true", help="the rows are the variables")
    methods = ["pearson", "spearman", "kendall", "huber", "median_of_means"]
    add("--covariance", choices=methods, help="default: pearson; the others resist outliers")
    add("--missing", choices=["error", "drop", "pairwise"], default="error", help="default: error")
    add(
        "--no-standardize",
        dest="standardize",
        action="store_false",
        help="penalise in the data's own units, and not on the correlation scale",
    )


def _file_flags(parser: argparse.ArgumentParser) -> None:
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


class _Version(argparse.Action):
    def __call__(self, parser: argparse.ArgumentParser, *_: object, **__: object) -> None:
        print(import_module("importlib.metadata").version("lbo"))
        parser.exit()
