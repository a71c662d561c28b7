"""The `lbo` command. It imports nothing heavy until a subcommand runs, so help is instant."""

import argparse
import gc
import sys
import warnings
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager
from importlib import import_module
from typing import TYPE_CHECKING, Any

from lbo.cli.file_flags import add_file_flags
from lbo.cli.model_flags import add_fit_flags
from lbo.cli.streams import print_warning, tolerate_any_text

if TYPE_CHECKING:
    from lbo.cli.fit_options import FitOptions
    from lbo.files import Table

_HYDRA = {
    "train": "train a learned solver or penalty (settings are key=value)",
    "evaluate": "compare solvers and write a report (settings are key=value)",
}
_EXAMPLES = """examples:
  lbo fit table.csv
  lbo train problem=covariance trainer.max_epochs=5
  lbo evaluate experiment=smoke

lbo COMMAND --help describes a command."""
_FIT_DESCRIPTION = """\
Estimate a sparse precision or covariance matrix from a table, and write it with
its edges and a report. Only the file is needed; open report.html first."""
_FIT_EXAMPLES = """examples:
  lbo fit table.csv
  lbo fit returns.xlsx --model covariance --alpha cv --missing pairwise --out results
  lbo fit genes.tsv --transpose --covariance spearman --alpha 0.3
  lbo fit tumours.csv --group type
  lbo fit S.csv --input covariance --n 500 --alpha ebic

exit status:
  0 certified, 1 bad input, 2 bad usage, 3 written but not certified"""


def main(arguments: Sequence[str] | None = None) -> int:
    """Exit with 0 for a certified answer, 1 for bad input, 2 for bad usage, 3 if uncertified."""
    tolerate_any_text()
    words = list(sys.argv[1:] if arguments is None else arguments)
    if words and words[0] in _HYDRA:
        with _without_garbage_collection():
            command = import_module(f"lbo.cli.{words[0]}")
        return command.run(words[1:])
    flags = vars(_parser().parse_args(words))
    try:
        return 0 if _fit(flags) else 3
    except (ValueError, OSError, MemoryError) as error:
        print(f"error: {str(error) or 'Out of memory. Keep fewer variables.'}", file=sys.stderr)
        return 1
    except KeyboardInterrupt:
        print("Interrupted. Earlier results are untouched.", file=sys.stderr)
        return 130


def _fit(flags: dict[str, Any]) -> bool:
    """The file comes first, so that a bad one is refused without the wait for the solvers."""
    from lbo.cli.fit_options import FitOptions

    options = FitOptions.from_flags(flags)
    tables = read_tables(options)
    with _without_garbage_collection():
        from lbo.cli.fit import carry_out
        from lbo.linalg.compiled import announce_compilation

    announce_compilation()
    with _on_cluster(options.scheduler):
        return carry_out(options, tables)


@contextmanager
def _on_cluster(scheduler: str | None) -> Iterator[None]:
    """A cluster that got no work warns as it closes, which is printed as the fit's warnings are."""
    from lbo.workers import cluster

    with ExitStack() as stack:
        if scheduler is not None:
            stack.enter_context(cluster(scheduler))
        yield
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always", UserWarning)
            stack.close()
    for warning in caught:
        print_warning(warning.message)


@contextmanager
def _without_garbage_collection() -> Iterator[None]:
    """Importing torch makes many lasting objects, which the collector would scan over and over.

    Freezing them spares its later passes too, and the one at exit.
    """
    if "torch" in sys.modules or not gc.isenabled():
        yield
        return
    gc.disable()
    try:
        yield
    finally:
        gc.freeze()
        gc.enable()


def read_tables(options: "FitOptions") -> list["Table"]:
    """One for each file, checked as far as it can be before it is prepared."""
    from lbo.files.reading import read_covariance, read_groups, read_samples

    if options.analysis.model == "correlation":
        return [read_covariance(options.files[0], options.reading, "--model correlation")]
    if options.analysis.is_precomputed:
        return [read_covariance(options.files[0], options.reading)]
    # These change which columns are the variables, so the fit must judge those that are left.
    reshaped = (options.top, options.pivot, options.row_weights) != (None, None, None)
    missing = None if reshaped and options.analysis.missing == "error" else options.analysis.missing
    if options.is_joint:
        return read_groups(options.files, options.reading, missing)
    return [read_samples(options.files[0], options.reading, missing, allow_constant=reshaped)]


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
        usage="lbo fit FILE [FILE ...] [options]",
        description=_FIT_DESCRIPTION,
        epilog=_FIT_EXAMPLES,
        formatter_class=layout,
    )
    fit.add_argument(
        "file",
        metavar="FILE",
        help="a table with a row for each sample and a column for each variable: CSV, TSV, a "
        "workbook, Parquet, MATLAB, R, Stata, GEO, 10x and others",
    )
    fit.add_argument("--out", metavar="DIR", help="where to write (default: outputs/fit/NAME)")
    add_fit_flags(fit)
    add_file_flags(fit)
    for name, summary in _HYDRA.items():
        commands.add_parser(name, help=summary)
    return parser


class _Version(argparse.Action):
    def __call__(self, parser: argparse.ArgumentParser, *_: object, **__: object) -> None:
        print(import_module("importlib.metadata").version("lbo"))
        parser.exit()
