"""The flags of `lbo fit` that describe the model, the data and the solve.

A flag that only some fits take is None or off unless given, so that the others can refuse it.
"""

import argparse

from lbo.analysis.options import MODELS, OTHER_MODELS


def add_fit_flags(parser: argparse.ArgumentParser) -> None:
    """In the order of the help: what most fits need comes first."""
    _add_edge_flags(parser)
    _add_data_flags(parser)
    _add_group_flags(parser)
    _add_model_settings(parser)
    _add_solve_flags(parser)


def _add_edge_flags(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument_group("the model, and how its edges are chosen").add_argument
    add(
        "--model",
        choices=(*MODELS, *OTHER_MODELS),
        default="precision",
        metavar="NAME",
        help="precision: a network of direct links (the default); covariance: a sparse covariance; "
        "barrier: the same, kept definite by a log barrier; toeplitz: a banded precision for "
        "evenly spaced variables; lowrank: factors plus a sparse covariance; latent: a network "
        "beside hidden factors; kronecker: a network of rows beside one of columns; correlation: "
        "repair a matrix of correlations",
    )
    add(
        "--alpha",
        metavar="NUMBER|RULE",
        help="the penalty, where larger keeps fewer edges, or a rule. fdr: test each pair; cv: "
        "cross-validation; ebic: the extended BIC; stars: stability over subsamples; learned: a "
        "trained penalty (default: fdr for precision, or ebic if its pairs cannot be tested; ebic "
        "for latent and for groups; the level of the noise for kronecker; otherwise cv, or ebic "
        "with --input covariance)",
    )
    add(
        "--fdr",
        type=float,
        help="the share of false edges that --alpha fdr allows; with groups or windows, the share "
        "of false differences (default: 0.1)",
    )
    add("--gamma", type=float, help="for --alpha ebic: larger keeps fewer edges (default: 0.5)")
    add("--folds", type=int, metavar="K", help="the folds of --alpha cv and --tune (default: 5)")
    add(
        "--ordered",
        action="store_true",
        help="the columns lie along time, a spectrum or a genome (implies --alpha learned)",
    )
    add(
        "--tune",
        action="store_true",
        help="adapt the learned penalty to held-out rows (implies --alpha learned)",
    )
    add("--reweighting", choices=["adaptive", "scad", "mcp"], help="shrink large entries less")
    add("--bootstrap", type=int, metavar="B", help="see how often B resamples keep each edge")


def _add_data_flags(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument_group("the data").add_argument
    add("--input", choices=["samples", "covariance"], help="what the file holds (default: samples)")
    add("--n", type=int, help="the number of samples behind --input covariance")
    add(
        "--missing",
        choices=["error", "drop", "pairwise"],
        default="error",
        help="refuse missing values (the default), drop their rows, or use for each pair of "
        "columns the rows that have both",
    )
    add(
        "--covariance",
        choices=[
            *("pearson", "spearman", "kendall", "huber", "median_of_means"),
            *("polychoric", "compositional"),
        ],
        metavar="METHOD",
        help="how to measure each pair: pearson; spearman, kendall, huber or median_of_means "
        "against outliers; polychoric for ratings; compositional for parts of a whole (default: "
        "pearson, unless --alpha fdr or --transform clr calls for another)",
    )
    add(
        "--transform",
        choices=["returns", "log-returns", "difference", "log1p", "clr"],
        metavar="NAME",
        help="returns or log-returns for prices; difference for trends; log1p for counts; clr for "
        "parts of a whole",
    )
    add("--top", type=int, metavar="K", help="keep the K most variable columns, once transformed")
    add(
        "--pivot",
        nargs=3,
        metavar=("ROW", "COLUMN", "VALUE"),
        help="widen a table in long form, from three of its columns, such as Date Ticker Return",
    )
    add("--row-weights", metavar="NAME", help="the column that holds the rows' weights")
    add("--half-life", type=float, metavar="ROWS", help="halve a row's weight every ROWS of age")
    add("--node-groups", metavar="FILE", help="a CSV of names and groups, to colour the network")
    add(
        "--no-standardize",
        dest="standardize",
        action="store_false",
        help="penalise in the data's own units, and not on the correlation scale",
    )


def _add_group_flags(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument_group("a network for each group, or each window of time").add_argument
    add("more_files", nargs="*", default=[], metavar="FILE", help="more files: each is a group")
    add("--group", metavar="COLUMN", help="the column that holds each row's group")
    add("--windows", type=int, metavar="K", help="take K consecutive windows of the rows")
    add(
        "--kind",
        choices=["group", "fused"],
        help="group: the groups tend to share edges; fused: each tends to share values with the "
        "next (default: fused for --windows, otherwise group)",
    )
    add("--coupling", type=float, help="larger makes the groups more alike (default: chosen)")
    add(
        "--balanced",
        action="store_true",
        help="shrink groups of unequal size alike (default: if neither penalty is a given number)",
    )


def _add_model_settings(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument_group("settings of particular models").add_argument
    add("--floor", type=float, help="the smallest eigenvalue allowed")
    add("--ceiling", type=float, help="covariance: the largest eigenvalue allowed")
    add("--tau", type=float, help="barrier: its weight (default: 1e-4)")
    add("--bandwidth", type=int, help="toeplitz: the longest lag (default: a fifth of the columns)")
    add("--rank-threshold", type=float, help="lowrank: a factor's least eigenvalue (default: cv)")
    add("--q", type=float, help="lowrank: the penalties' exponent, below 1 (default: 0.5)")
    add("--rank-penalty", type=float, help="latent: larger keeps fewer factors (default: chosen)")
    add("--entry-weights", metavar="FILE", help="correlation: a matrix of each entry's weight")
    add(
        "--fixed",
        nargs="+",
        action="append",
        metavar="NAME",
        help="correlation: keep the entries among these variables as they are (repeatable)",
    )


def _add_solve_flags(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument_group("the solve").add_argument
    add("--solver", metavar="NAME", help="the algorithm, such as admm or lbo (default: auto)")
    add("--weights", metavar="FILE", help="weights for --solver lbo or tian, or --alpha learned")
    add("--tol", type=float, help="the largest relative duality gap that counts as certified")
    add("--max-iter", type=int, metavar="N", help="the most iterations of a solve")
    add("--jobs", type=int, metavar="N", help="the most cores to use (default: all)")
    add(
        "--sparse",
        action="store_true",
        help="form no dense matrix, and write Matrix Market files; for a precision or a covariance "
        "from samples (default: only if a dense fit would not fit in memory)",
    )
    add(
        "--scheduler",
        metavar="ADDRESS",
        help="a Dask scheduler, whose workers take the sparse path, the search for a penalty and "
        "the bootstrap",
    )
    add("--device", metavar="NAME", help="where to solve, such as cuda (default: cpu)")
