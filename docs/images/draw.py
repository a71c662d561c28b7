"""Draw the docs' pictures: python docs/images/draw.py [results.csv of experiment=samples].

gap_against_stage.png is the figure of `lbo evaluate experiment=tian_paper 'only="p=400"'`.
"""

import shutil
import sys
import tempfile
from pathlib import Path

import lbo
from lbo.cli import main
from lbo.experiments.studies.scale import scale_figure

HERE = Path(__file__).parent


def genes() -> None:
    """The report's network for the 100 Khan genes that vary most."""
    with tempfile.TemporaryDirectory() as out:
        source = str(HERE.parents[1] / "data" / "khan.csv.gz")
        main(["fit", source, "--top", "100", "--alpha", "0.4", "--out", out])
        shutil.copy(Path(out, "network.svg"), HERE / "network.svg")


def scaling(results: str) -> None:
    """Time and memory against p."""
    scale_figure(lbo.files.read_results(results)).savefig(HERE / "scaling.png", dpi=100)


if __name__ == "__main__":
    genes()
    if len(sys.argv) > 1:
        scaling(sys.argv[1])
