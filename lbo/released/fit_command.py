"""`lbo.analysis.run` and its like, which take the flags of `lbo fit` as a dictionary."""

from collections.abc import Mapping, Sequence
from typing import Any

from lbo.analysis import estimator, rules
from lbo.cli.entry import read_tables
from lbo.cli.fit import carry_out
from lbo.cli.fit_options import FitOptions, analysis_options
from lbo.files import Table


def run(options: Mapping[str, Any], table: Table | None = None) -> bool:
    """Carry out `lbo fit`, on the file or on a table already read. Returns whether it converged."""
    typed = FitOptions.from_flags(options)
    return carry_out(typed, read_tables(typed) if table is None else [table])


def run_groups(options: Mapping[str, Any], tables: Sequence[Table]) -> bool:
    """`run` for several groups or windows, on their tables."""
    return carry_out(FitOptions.from_flags(options), tables)


def penalty_choice(options: Mapping[str, Any]) -> float | str:
    """--alpha as a number or the name of a rule. The default of release 0.1 needs no table."""
    alpha = rules.asked_alpha(analysis_options(options))
    return "ebic" if alpha is None else alpha


def estimator_for(options: Mapping[str, Any], alpha: float | str) -> Any:
    """The estimator that these flags describe, not yet fitted."""
    return estimator.estimator_for(analysis_options(options), alpha)
