"""What the pages and the saved figures say of themselves."""

import base64
import json
import re
from xml.etree import ElementTree

import numpy as np
import pandas as pd
import pytest

from lbo.cli import main
from lbo.report import fit_figures
from lbo.report.sections import factor_sections
from tests.conftest import ROOT
from tests.estimators.test_comparison import WHOLE, WITHOUT


def texts(figure):
    return [element.text for element in ElementTree.fromstring(figure).iter() if element.text]


def fitted(folder, table, *flags):
    table.to_csv(folder / "t.csv", index=False)
    assert main(["fit", str(folder / "t.csv"), "--out", str(folder), *flags]) == 0
    return (folder / "report.html").read_text("utf-8")


def test_a_window_can_be_picked_saved_and_reset_and_the_page_keeps_its_scrolling(
    tmp_path, in_browser
):
    series = pd.concat([WHOLE[:300], WITHOUT])
    page = fitted(tmp_path, series, "--windows", "2", "--alpha", "0.15", "--coupling", "0.01")
    assert "The column changes counts" in page
    assert "1 link differs between the windows" in page
    script = """(() => {
      const at = (id) => document.getElementById(id), picture = at("picture"), seen = {};
      const lines = () => picture.data.filter((t) => t.mode === "lines")
        .reduce((sum, t) => sum + t.x.length / 3, 0);
      const span = () => picture.layout.xaxis.range[1] - picture.layout.xaxis.range[0];
      const wheel = (ctrlKey) => picture.querySelector(".nsewdrag").dispatchEvent(
        new WheelEvent("wheel", { deltaY: -50, ctrlKey, bubbles: true, cancelable: true }));
      const whole = span();
      Object.assign(at("group"), { value: "1" }).onchange();
      seen.second = lines();
      Object.assign(at("slider"), { value: 50 }).oninput();
      Plotly.downloadImage = ({ data, layout }) => {
        seen.legend = data.filter((t) => t.showlegend !== false).map((t) => t.name);
        seen.title = layout.title.text;
        seen.names = layout.annotations.map((label) => label.text).sort();
      };
      at("save").click();
      seen.wheel = [wheel(false), span() / whole, wheel(true), span() / whole];
      at("reset").click();
      seen.reset = [lines(), span() / whole];
      seen.hidden = [...document.querySelectorAll(".scroll")]
        .filter((box) => box.scrollHeight > box.clientHeight).length;
      return btoa(JSON.stringify(seen));
    })()"""
    seen = json.loads(base64.b64decode(in_browser(tmp_path / "report.html", script)))
    edges = pd.read_csv(tmp_path / "edges.csv")
    assert seen["second"] == np.sum(edges["group"] == "rows 301 to 600") < seen["reset"][0]
    assert seen["reset"] == pytest.approx([len(edges.groupby(["source", "target"])), 1])
    scrolls, unmoved, still_scrolls, zoomed = seen["wheel"]
    assert (scrolls, still_scrolls) == (True, False)
    assert zoomed < 0.9 < unmoved == pytest.approx(1)
    assert seen["legend"][:2] == ["positive partial correlation", "negative partial correlation"]
    assert f"of size {edges['weight'].abs().max() / 2:.2g} or more" in seen["title"]
    assert "rows 301 to 600" in seen["title"]
    assert seen["names"] == list("abcdef")
    assert seen["hidden"] == 0


def test_each_value_lies_in_the_interval_beside_it_and_every_linked_node_is_named(tmp_path):
    genes = pd.read_csv(ROOT / "data" / "khan.csv.gz")
    for flags, drawn in [((), "debiased"), (("--alpha", "0.4"), "weight")]:
        page = fitted(tmp_path, genes[genes.var().nlargest(100).index], *flags)
        graph = json.loads(re.search('id="graph">(.*?)</script>', page).group(1))
        edges = pd.read_csv(tmp_path / "edges.csv")
        assert not edges["weight"].between(edges["low"], edges["high"]).all()
        np.testing.assert_allclose(graph["weights"], edges[drawn], 5e-3)
        names = ("partial correlation", "low", "high")
        value, low, high = (np.array(re.findall(f'"{n}">(.*?)<', page), float) for n in names)
        assert len(value) == min(len(edges), 30)
        assert ((low < value) & (value < high)).all()
        shown = texts((tmp_path / "network.svg").read_text("utf-8"))
        assert {*edges["source"], *edges["target"], "positive partial correlation"} <= set(shown)
    assert graph["details"][0].startswith(f"unpenalised: {edges['debiased'][0]:.3g} (95%")
    assert f"These are the first 30 of {len(edges)}" in page


def test_one_edge_is_singular(tmp_path, capsys):
    fitted(tmp_path, WHOLE[["a", "b"]])
    assert "has 1 edge among 2 variables" in capsys.readouterr().out


def test_the_heat_map_says_where_its_colours_stop():
    association = np.full((20, 20), 0.1)
    names = list(map(str, range(20)))
    assert "stop" not in fit_figures.heat_map(association, names, "")
    association[0, 1] = association[1, 0] = 0.8
    said = " ".join(texts(fit_figures.heat_map(association, names, "")))
    assert "≥ 0.1" in said
    assert "stop at ±0.1, and the largest size is 0.8" in said


def test_loadings_say_how_many_are_shown_and_no_zero_has_a_sign():
    loadings = np.r_[0.5, np.full(79, -0.001)][:, None]
    (section,) = factor_sections(loadings, list(map(str, range(80))))
    assert "40 of 80" in section.footnote
    said = " ".join([*texts(section.figures["loadings"]), *section.table["largest loadings"]])
    assert "40 of 80" in said
    assert "(0.00)" in said
    assert "-0.00" not in said
