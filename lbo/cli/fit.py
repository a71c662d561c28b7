"""Prepare the table, have it analysed, write the outputs together, and say what happened."""

import itertools
import os
import secrets
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from pathlib import Path

from lbo.analysis.fitting import analyse
from lbo.cli import fit_correlation, fit_groups, fit_kronecker, fit_outputs
from lbo.cli.fit_options import FitOptions
from lbo.cli.fit_table import node_groups, prepared
from lbo.cli.group_table import grouped
from lbo.cli.streams import print_warning
from lbo.files import Table
from lbo.files.writers import results

_OWN_RESULTS = {"kronecker": fit_kronecker.fitted, "correlation": fit_correlation.fitted}


def carry_out(options: FitOptions, tables: Sequence[Table]) -> bool:
    """`lbo fit` on the tables that were read. Returns whether the answer converged."""
    out = _destination(options)
    if options.analysis.model in _OWN_RESULTS:
        with options.analysis.thread_limit():
            found = _OWN_RESULTS[options.analysis.model](options, tables[0])
        results.write_fit(out, found.files())
        print(*found.printed, f"Report: {out / 'report.html'}", sep="\n")
        return found.summary["converged"]
    with options.analysis.thread_limit():
        weights = groups = colours = None
        if options.is_joint:
            table, groups = grouped(tables, options)
        else:
            table, weights = prepared(tables[0], options)
        if options.node_groups is not None:
            colours, note = node_groups(options.node_groups, table.names)
            table = replace(table, notes=[*table.notes, note])
        analysis = analyse(
            table, options.analysis, groups=groups, sample_weight=weights, on_warning=print_warning
        )
        outputs = fit_groups if options.is_joint else fit_outputs
        fit = outputs.described(options, analysis, colours)
    results.write_fit(out, outputs.output_files(fit, analysis))
    print(*analysis.notes, fit.headline, analysis.promise, fit.verdict, sep="\n")
    if analysis.comparison is not None:
        print(*fit_groups.difference_lines(options, analysis.comparison), sep="\n")
    print(f"Report: {out / 'report.html'}")
    return analysis.estimator.converged_


def _destination(options: FitOptions) -> Path:
    """The folder for the results, once it is known to take them."""
    name = Path(options.files[0]).name.split(".")[0] or "table"
    out = Path(options.out or Path("outputs", "fit", name))
    try:
        results.check_destination(out, *options.files, options.node_groups, options.entry_weights)
        _try_writing(out)
    except OSError as error:
        raise ValueError(f"Cannot write to {out}: {error.strerror}. Pass another --out.") from None
    return out


def _try_writing(out: Path) -> None:
    """Make a folder in it and remove all that was made. Permissions alone do not tell."""
    trial = out / f".trial-{secrets.token_hex(6)}"
    made = list(
        itertools.takewhile(lambda path: not os.path.lexists(path), (trial, *trial.parents))
    )
    try:
        trial.mkdir(parents=True)
    finally:
        for folder in made:
            with suppress(OSError):
                folder.rmdir()
