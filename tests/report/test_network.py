"""The network's figures, and its page in a real browser."""

import base64
import json
from xml.etree import ElementTree

import networkx as nx
import numpy as np
import pandas as pd
import pytest

from lbo.cli import main
from lbo.report import network, svg
from lbo.report.network import Network

MARKUP = ["<img src=x onerror=window.ran=1>", "<b>bold</b>", "</script><i>&amp;", "<a href=#>a</a>"]


def graph_of(graph):
    edges = nx.to_pandas_edgelist(graph).astype(str)
    weights = np.sort(np.random.default_rng(0).uniform(0.1, 0.5, len(edges)))[::-1]
    return Network.of([str(node) for node in sorted(graph)], edges.assign(weight=weights))


def test_communities_are_as_good_as_networkxs():
    graph = nx.planted_partition_graph(6, 25, 0.3, 0.02, seed=0)
    found = graph_of(graph)
    for (a, b), weight in zip(found.ends, found.weights, strict=True):
        graph.edges[a, b]["weight"] = weight
    ours = [np.flatnonzero(found.community == k) for k in np.unique(found.community)]
    theirs = nx.community.louvain_communities(graph, seed=0)
    assert nx.community.modularity(graph, ours) > nx.community.modularity(graph, theirs) - 0.01
    np.testing.assert_allclose(
        found.strength, [s for _, s in sorted(graph.degree(weight="weight"))]
    )
    lengths = np.linalg.norm(np.subtract(*found.places[found.ends.T]), axis=1)
    assert lengths.mean() < 0.6 * np.linalg.norm(found.places - found.places[::-1], axis=1).mean()


def test_a_component_stays_whole_when_not_every_edge_is_drawn(monkeypatch):
    monkeypatch.setattr(network, "_MOST_DRAWN", 80)
    found = graph_of(nx.lollipop_graph(20, 30))
    assert len(found.drawn) <= 80
    drawn = nx.Graph(found.ends[found.drawn].tolist())
    assert len(drawn) == 50
    assert nx.is_connected(drawn)


@pytest.mark.parametrize("logarithmic", [False, True])
@pytest.mark.parametrize("ends", [(0.31, 0.74), (0.05, 0.9), (1e-9, 1e3), (2, 2), (5e4, 5.0001e4)])
def test_an_axis_labels_do_not_overprint(ends, logarithmic):
    axis = svg.Axis(np.array(ends, float), 85, 570, logarithmic)
    ticks = axis.ticks()
    assert 2 <= len(set(ticks.values())) == len(ticks)
    assert np.diff(axis(np.array(list(ticks)))).min() > 7 * max(map(len, ticks.values()))


def test_search_slider_colours_and_hover_work_and_names_stay_text(tmp_path, frame, in_browser):
    names = [*MARKUP, "plain", "other"]
    frame.set_axis(names, axis=1).to_csv(tmp_path / "t.csv", index=False)
    (tmp_path / "groups.csv").write_text("name,group\nplain,<u>one</u>\nother,two\n")
    flags = ["--out", str(tmp_path), "--node-groups", str(tmp_path / "groups.csv")]
    assert main(["fit", str(tmp_path / "t.csv"), *flags]) == 0
    script = """(() => {
      const at = (id) => document.getElementById(id), picture = at("picture");
      const set = (id, value, event) =>
        Object.assign(at(id), { value }).dispatchEvent(new Event(event));
      const texts = (query) => [...document.querySelectorAll(query)].map((e) => e.textContent);
      const lines = () => picture.data.filter((t) => t.mode === "lines")
        .reduce((sum, t) => sum + t.x.length / 3, 0);
      const seen = { all: lines(), groups: texts("#legend li"), labels: texts(".annotation") };
      Plotly.Fx.hover(picture, [{ curveNumber: picture.data.length - 1, pointNumber: 3 }]);
      seen.hover = texts(".hovertext").join();
      const at3 = (values, margin) => [values[3] - margin, values[3] + margin];
      const { x, y } = picture.data.at(-1);
      Plotly.relayout(picture, { "xaxis.range": at3(x, 0.01), "yaxis.range": at3(y, 0.01) });
      picture.emit("plotly_relayout", {});
      seen.zoomed = picture.layout.annotations.length;
      set("colouring", "community", "change");
      seen.communities = texts("#legend li");
      set("slider", 85, "input");
      seen.strong = lines();
      set("slider", 0, "input");
      set("search", "<IMG", "input");
      seen.found = texts("#found strong");
      seen.neighbours = texts("#found button");
      set("search", "no such name", "input");
      seen.none = texts("#found strong");
      seen.markup = document.querySelectorAll("#picture a[*|href], #side :is(img, b, i, u)").length;
      seen.ran = window.ran ?? 0;
      seen.fetched = performance.getEntriesByType("resource").length;
      return btoa(unescape(encodeURIComponent(JSON.stringify(seen))));
    })()"""
    seen = json.loads(base64.b64decode(in_browser(tmp_path / "report.html", script)))
    edges = pd.read_csv(tmp_path / "edges.csv")
    strengths = edges["debiased"].abs()
    assert seen["all"] == len(edges)
    assert 0 < seen["strong"] == np.sum(strengths >= 0.85 * strengths.max()) < len(edges)
    assert seen["found"] == MARKUP[:1]
    assert seen["neighbours"] == edges["target"][edges["source"] == MARKUP[0]].tolist()
    assert seen["none"] == ["0 variables match"]
    assert seen["groups"][0] == "<u>one</u> (1)"
    assert seen["communities"][0].startswith("community 1")
    assert MARKUP[1] in seen["labels"]
    assert seen["zoomed"] == 1
    assert MARKUP[3] in seen["hover"]
    assert seen["markup"] == seen["ran"] == seen["fetched"] == 0
    for figure in ("network.svg", "heat_map.svg"):
        tree = ElementTree.parse(tmp_path / figure)
        assert MARKUP[1] in [element.text for element in tree.iter()]
