"""The flags of `lbo fit` that describe the model and the data."""

import argparse


def add_model_flags(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument_group("the model").add_argument
    models = ["precision", "covariance", "barrier", "toeplitz", "lowrank", "latent"]
    add("--model", choices=models, default="precision", help="default: precision")
    add(
        "--alpha",
        metavar="NUMBER|fdr|cv|ebic|stars|learned",
        help="the penalty, or how to choose the edges (default: fdr for precision, ebic for latent "
        "and for groups, otherwise cv)",
    )
    add("--fdr", type=float, help="the share of false edges that --alpha fdr allows (default: 0.1)")
    add("--gamma", type=float, help="for --alpha ebic: larger keeps fewer edges (default: 0.5)")
    add("--bootstrap", type=int, metavar="B", help="see how often B resamples keep each edge")
    add(
        "--ordered",
        action="store_true",
        default=None,
        help="the columns lie along time, a spectrum or a genome (implies --alpha learned)",
    )
    add(
        "--tune",
        action="store_true",
        default=None,
        help="adapt the learned penalty to held-out rows (implies --alpha learned)",
    )
    add("--reweighting", choices=["adaptive", "scad", "mcp"], help="shrink large entries less")
    add("--floor", type=float, help="the smallest eigenvalue allowed")
    add("--ceiling", type=float, help="the largest eigenvalue allowed (covariance)")
    add("--tau", type=float, help="the barrier's weight (barrier; default: 1e-4)")
    add("--bandwidth", type=int, help="toeplitz; default: a fifth of the variables")
    add("--rank-threshold", type=float, help="the least eigenvalue of a factor (lowrank)")
    add("--q", type=float, help="the exponent (lowrank; default: 0.5)")
    add("--rank-penalty", type=float, help="the penalty on the factors (latent; default: chosen)")
    add("--solver", help="a solver's name (default: auto)")
    add("--weights", metavar="FILE", help="trained weights for --solver lbo or --alpha learned")
    add("--tol", type=float, help="the relative gap will be at most this")
    add("--max-iter", type=int, help="the most iterations of a solve")
    add("--folds", type=int, help="for --alpha cv and --tune (default: 5)")
    add("--jobs", type=int, help="the most cores to use (default: all)")
    add(
        "--sparse",
        action="store_true",
        help="use no dense matrix (default: if too large)",
    )
    add("--scheduler", metavar="ADDRESS", help="a Dask scheduler whose workers share the work")
    add("--device", help="where to solve, such as cuda (default: cpu)")


def add_group_flags(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument_group("a network for each group, or each window of time").add_argument
    add("more_files", nargs="*", default=[], metavar="FILE", help="more files: each is a group")
    add("--group", metavar="COLUMN", help="the column that holds each row's group")
    add("--windows", type=int, metavar="K", help="take K consecutive windows of the rows")
    add(
        "--kind",
        choices=["group", "fused"],
        help="share the edges, or share values with the next group (default: fused for --windows)",
    )
    add("--coupling", type=float, help="the penalty across the groups (default: chosen)")


def add_input_flags(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument_group("the data").add_argument
    add("--input", choices=["samples", "covariance"], help="what the file holds (default: samples)")
    add("--n", type=int, help="the number of samples behind --input covariance")
    add("--transpose", action="store_true", help="the rows are the variables")
    methods = ["pearson", "spearman", "kendall", "huber", "median_of_means"]
    methods += ["polychoric", "compositional"]
    add("--covariance", choices=methods, help="default: pearson, or for fdr what the values suit")
    transforms = ["returns", "log-returns", "difference", "log1p", "clr"]
    add("--transform", choices=transforms, help="for prices, trends, counts and compositions")
    add("--top", type=int, metavar="K", help="keep the K most variable columns, once transformed")
    add("--pivot", nargs=3, metavar=("ROW", "COLUMN", "VALUE"), help="widen a table in long form")
    add("--row-weights", metavar="NAME", help="the column that holds the rows' weights")
    add("--half-life", type=float, metavar="ROWS", help="halve a row's weight every ROWS of age")
    add("--node-groups", metavar="FILE", help="a CSV of names and groups, to colour the network")
    add("--missing", choices=["error", "drop", "pairwise"], default="error", help="default: error")
    add(
        "--no-standardize",
        dest="standardize",
        action="store_false",
        help="penalise in the data's own units, and not on the correlation scale",
    )
