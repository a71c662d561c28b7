"""Draw the docs' pictures: python docs/images/draw.py [results.csv of experiment=scaling]."""

import io
import sys
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
from matplotlib.figure import Figure
from matplotlib.ticker import LogLocator

import lbo
from lbo.report import fit_plots

HERE = Path(__file__).parent


def genes() -> None:
    """The report's heat map and network for the 100 Khan genes that vary most."""
    table = lbo.files.read_table(HERE.parents[1] / "data" / "khan.csv.gz")
    frame = pd.DataFrame(table.values, columns=table.names)
    frame = frame[frame.var().nlargest(100).index]
    model = lbo.GraphicalLasso(0.4, standardize=True).fit(frame)
    heat_map = fit_plots.heat_map(model.partial_correlation_, list(frame))
    (network,) = fit_plots.network(model.edges_).values()
    plt.imsave(HERE / "report.png", np.hstack([_pixels(heat_map), _pixels(network)]))


def scaling(results: str) -> None:
    """Time and memory against p."""
    rows, figure = lbo.files.read_results(results), Figure((8, 3.2), layout="constrained")
    labels = {"seconds": "seconds", "peak_memory_mb": "peak memory of the process, MB"}
    for axes, (column, label) in zip(figure.subplots(1, 2), labels.items(), strict=True):
        for penalty, runs in rows.groupby("penalty"):
            axes.loglog(runs["p"], runs[column], "o-", label=f"λ = {penalty}")
        sizes = sorted(set(rows["p"]))
        axes.set(xlabel="p", ylabel=label, xticks=sizes, xticklabels=sizes)
        axes.minorticks_off()
        axes.yaxis.set_major_locator(LogLocator(subs=(1, 2, 5)))
        axes.yaxis.set_major_formatter("{x:g}")
        axes.grid(alpha=0.25)
    figure.axes[0].legend()
    figure.savefig(HERE / "scaling.png", dpi=100)


def _pixels(figure: Figure) -> np.ndarray:
    figure.set_size_inches(6, 5.4)
    file = io.BytesIO()
    figure.savefig(file, format="png", dpi=100)
    file.seek(0)
    return plt.imread(file)


if __name__ == "__main__":
    genes()
    if len(sys.argv) > 1:
        scaling(sys.argv[1])
