"""Draw the docs' pictures: python docs/images/draw.py [results.csv of experiment=scaling]."""

import shutil
import sys
import tempfile
from pathlib import Path

from matplotlib.figure import Figure
from matplotlib.ticker import LogLocator

import lbo
from lbo.cli import main

HERE = Path(__file__).parent


def genes() -> None:
    """The report's network for the 100 Khan genes that vary most."""
    with tempfile.TemporaryDirectory() as out:
        source = str(HERE.parents[1] / "data" / "khan.csv.gz")
        main(["fit", source, "--top", "100", "--alpha", "0.4", "--out", out])
        shutil.copy(Path(out, "network.svg"), HERE / "network.svg")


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


if __name__ == "__main__":
    genes()
    if len(sys.argv) > 1:
        scaling(sys.argv[1])
