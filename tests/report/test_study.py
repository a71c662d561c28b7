"""How a study's tables and figures are set."""

import io
import shutil
import subprocess

import numpy as np
import pandas as pd
import pytest
from matplotlib.colors import to_rgb
from PIL import Image

from lbo.report.study import Findings, plots, write_study
from lbo.report.study.charts import png_and_pdf, styles_of
from lbo.report.study.latex import escaped, tabular
from lbo.report.study.layout import Cell, Layout

NAMES = [
    r"\input{x}",
    "[1] 50% & #2",
    "*a_b^c~$d$",
    "(l) <b>|x",
    'a--b "c"',
    "λ é ß 基因",
    "x\n\ny\0",
]


def curves(solvers):
    steps = np.arange(1, 11)
    curve = pd.DataFrame({"step": steps, "gap": 0.1**steps, "safeguard": False})
    return pd.concat(curve.assign(problem="p", case="$a_$", solver=name) for name in solvers)


def test_curves_that_coincide_all_stay_visible():
    solvers = [f"_s{k} $^$" for k in range(11)]
    styles = styles_of(solvers, solvers[0])
    chart = plots.gap_chart(curves(solvers), "step", styles, "")
    assert [text.get_text() for text in chart.legends[0].get_texts()] == solvers
    png, pdf = png_and_pdf(chart)
    pixels = np.array(Image.open(io.BytesIO(png)).convert("RGB")) / 255
    panel = pixels[int((1 - chart.axes[0].get_position().y1) * len(pixels)) :]
    for style in styles.values():
        assert (np.abs(panel - to_rgb(style["color"])).max(-1) < 0.03).sum() > 20
    assert b"/Type3" not in pdf


def test_names_stay_text_in_the_page_and_in_markdown(tmp_path):
    table = pd.DataFrame({"<i>name|": NAMES})
    write_study(tmp_path, "<b>", Findings({"results": table}, verdicts=["<b>"]), {}, {})
    page = (tmp_path / "report.html").read_text("utf-8")
    assert "<b>" not in page
    assert "<i>" not in page
    lines = (tmp_path / "tables" / "results.md").read_text("utf-8").splitlines()
    assert [line.replace(r"\|", "").count("|") for line in lines] == [2] * (len(NAMES) + 2)


def test_no_command_of_a_name_reaches_latex():
    assert escaped(NAMES[0]) == r"$\backslash$input\{x\}"
    assert escaped("[λ_é]%") == r"{[}$\lambda$\_\'{e}]\%"


@pytest.mark.skipif(not (shutil.which("pdflatex") and shutil.which("pdftotext")), reason="No TeX.")
def test_a_table_compiles_and_prints_its_names(tmp_path):
    rows = [[Cell(name), Cell("> 1.5 ± 0.1†", best=True)] for name in NAMES]
    layout = Layout(["", "a long [heading]"], {NAMES[1]: rows, "": rows}, [False, True], NAMES[-1])
    preamble = r"\documentclass{article}\usepackage{booktabs}\begin{document}"
    (tmp_path / "t.tex").write_text(f"{preamble}\n{tabular(layout)}\\end{{document}}", "utf-8")
    for command in ("pdflatex -halt-on-error -no-shell-escape t.tex", "pdftotext -layout t.pdf"):
        done = subprocess.run(command.split(), cwd=tmp_path, capture_output=True, input=b"")
        assert done.returncode == 0, done.stdout
    printed = (tmp_path / "t.txt").read_text("utf-8")
    for text in (*NAMES[:2], NAMES[3], NAMES[4], "[U+57FA]"):
        assert text in printed
