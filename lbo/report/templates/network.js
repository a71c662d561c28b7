// The interactive network. Names reach the page as text nodes, and reach Plotly escaped.
(() => {
  "use strict";
  const byId = (id) => document.getElementById(id);
  const { nodes, ends, weights, details, colours } = JSON.parse(byId("graph").textContent);
  const [picture, search, slider, colouring] = ["picture", "search", "slider", "colouring"].map(byId);
  const everyNode = nodes.name.map((_, j) => j);
  const everyEdge = ends.map((_, k) => k);
  const byStrength = [...everyNode].sort((a, b) => nodes.strength[b] - nodes.strength[a]);
  const strongest = Math.abs(weights[0]);
  const CROWD = 1500;
  const [GRADES, MOST_LISTED, MOST_HOVERED] = [5, 100, 400];
  const MOST_LABELS = ends.length >= CROWD ? 30 : 60;
  const grey = colours[colours.length - 1];
  let selected = [];

  // Plotly reads some tags and entities in its labels.
  const plain = (text) => text.replace(/[&<>]/g, (sign) => `&#${sign.charCodeAt(0)};`);
  const short = (name) => (name.length > 18 ? `${name.slice(0, 17)}…` : name);
  const threshold = () => strongest * (slider.value / 100);
  const describe = (j) =>
    `${nodes.degree[j]} edges, strength ${nodes.strength[j]}` +
    (nodes.community[j] ? `, community ${nodes.community[j]}` : "") +
    (nodes.group?.[j] ? `, ${nodes.group[j]}` : "");

  function add(parent, tag, text = "") {
    return parent.appendChild(Object.assign(document.createElement(tag), { textContent: text }));
  }

  function edgeTraces(edges, faded) {
    const traces = new Map();
    for (const k of edges) {
      const grade = Math.ceil((GRADES * Math.abs(weights[k])) / strongest);
      const key = grade * Math.sign(weights[k]);
      if (!traces.has(key)) {
        const thin = edges.length >= CROWD;
        const line = { color: key > 0 ? "#b2182b" : "#2166ac", width: grade * (thin ? 0.35 : 0.9) };
        const opacity = faded ? 0.08 : (thin ? 0.25 : 0.45) + 0.1 * grade;
        traces.set(key, { mode: "lines", hoverinfo: "skip", line, opacity, x: [], y: [] });
      }
      const [a, b] = ends[k];
      traces.get(key).x.push(nodes.x[a], nodes.x[b], null);
      traces.get(key).y.push(nodes.y[a], nodes.y[b], null);
    }
    return [...traces.values()].reverse();
  }

  // A line cannot be hovered, so an unseen point at its middle stands in for it.
  function edgeHovers(edges) {
    const middle = (at) => edges.map((k) => (at[ends[k][0]] + at[ends[k][1]]) / 2);
    const label = (k) => ends[k].map((j) => plain(nodes.name[j])).join(" – ");
    return {
      mode: "markers",
      x: middle(nodes.x),
      y: middle(nodes.y),
      marker: { size: 3, opacity: 0, color: grey },
      hoverinfo: "text",
      hovertext: edges.map((k) => `${label(k)}: ${weights[k]}<br>${plain(details[k])}`),
    };
  }

  // The largest groups get a colour each, and the legend says which.
  function nodeColours() {
    const keys = nodes[colouring.value];
    const sizes = new Map();
    for (const key of keys) if (key) sizes.set(key, (sizes.get(key) ?? 0) + 1);
    const ranked = [...sizes].sort((a, b) => b[1] - a[1] || a[0] - b[0]).slice(0, colours.length - 1);
    const palette = new Map(ranked.map(([key], rank) => [key, colours[rank]]));
    const rest = keys.filter((key) => !palette.has(key)).length;
    const prefix = colouring.value === "community" ? "community " : "";
    const rows = ranked.map(([key, size]) => [palette.get(key), `${prefix}${key} (${size})`]);
    byId("legend").replaceChildren();
    for (const [colour, text] of rest ? [...rows, [grey, `the others (${rest})`]] : rows) {
      const item = add(byId("legend"), "li");
      Object.assign(add(item, "span"), { className: "swatch" }).style.background = colour;
      item.append(text);
    }
    return keys.map((key) => palette.get(key) ?? grey);
  }

  // The names of the first nodes in view, leaving out one that would cover an earlier one.
  function labels(candidates, xRange, yRange) {
    const span = ([low, high]) => high - low;
    const pixels = Math.min(picture.clientWidth / span(xRange), picture.clientHeight / span(yRange));
    const within = (value, [low, high]) => low <= value && value <= high;
    const taken = [];
    for (const j of candidates) {
      if (taken.length === MOST_LABELS) break;
      const clear = (other) =>
        Math.abs(nodes.y[j] - nodes.y[other]) * pixels > 14 ||
        Math.abs(nodes.x[j] - nodes.x[other]) * pixels >
          3.6 * (short(nodes.name[j]).length + short(nodes.name[other]).length);
      const seen = within(nodes.x[j], xRange) && within(nodes.y[j], yRange);
      if (seen && taken.every(clear)) taken.push(j);
    }
    const font = { size: 11, color: "#1c2430" };
    const style = { showarrow: false, borderpad: 0, bgcolor: "rgba(255, 255, 255, 0.7)", font };
    return taken.map((j) => {
      const text = plain(short(nodes.name[j]));
      return { ...style, text, x: nodes.x[j], y: nodes.y[j], yshift: nodes.size[j] / 2 + 10 };
    });
  }

  function rangesAround(members) {
    const range = (at) => {
      const values = members.map((j) => at[j]);
      const [low, high] = [Math.min(...values), Math.max(...values)];
      const margin = 0.06 * (high - low) + 0.3;
      return [low - margin, high + margin];
    };
    return [range(nodes.x), range(nodes.y)];
  }

  let named = byStrength;
  function draw(view) {
    const least = threshold();
    const shown = everyEdge.filter((k) => Math.abs(weights[k]) >= least);
    const chosen = new Set(selected);
    const near = chosen.size ? shown.filter((k) => ends[k].some((j) => chosen.has(j))) : shown;
    const lit = new Set([...selected, ...near.flatMap((k) => ends[k])]);
    const isLit = (j) => lit.has(j) || (!chosen.size && !least);
    named = [...selected, ...byStrength.filter((j) => isLit(j) && !chosen.has(j))];
    const marker = {
      size: nodes.size.map((size, j) => (chosen.has(j) ? size + 5 : size)),
      color: nodeColours(),
      opacity: everyNode.map((j) => (isLit(j) ? 1 : 0.15)),
      line: { color: "#1c2430", width: everyNode.map((j) => (chosen.has(j) ? 2 : 0)) },
    };
    const hovertext = everyNode.map((j) => `<b>${plain(nodes.name[j])}</b><br>${plain(describe(j))}`);
    const traces = [
      ...(chosen.size ? edgeTraces(shown, true) : []),
      ...edgeTraces(near, false),
      edgeHovers(near.slice(0, MOST_HOVERED)),
      { name: "nodes", mode: "markers", x: nodes.x, y: nodes.y, marker, hoverinfo: "text", hovertext },
    ];
    const [x, y] = view
      ? rangesAround(chosen.size ? [...lit] : everyNode)
      : [picture.layout.xaxis.range, picture.layout.yaxis.range];
    const layout = {
      xaxis: { visible: false, range: x },
      yaxis: { visible: false, range: y, scaleanchor: "x" },
      margin: { l: 0, r: 0, t: 0, b: 0 },
      annotations: labels(named, x, y),
      showlegend: false,
      dragmode: "pan",
      hovermode: "closest",
    };
    const modeBarButtons = [["zoomIn2d", "zoomOut2d", "toImage"]];
    const settings = { scrollZoom: true, responsive: true, displaylogo: false, doubleClick: false };
    Plotly.react(picture, traces, layout, { ...settings, modeBarButtons, toImageButtonOptions: { format: "svg" } });
    byId("count").textContent = `${least.toFixed(2)}: ${shown.length} of ${ends.length} edges`;
    list(near);
  }

  function list(edges) {
    const found = byId("found");
    found.replaceChildren();
    const entry = (parent, j, text, detail) => {
      const item = add(parent, "li");
      add(item, "button", nodes.name[j]).onclick = () => choose(j);
      item.append(text);
      add(item, "small", detail);
    };
    if (selected.length === 1) {
      const [j] = selected;
      add(found, "strong", nodes.name[j]);
      add(found, "small", describe(j));
      const items = add(found, "ul");
      for (const k of edges) entry(items, ends[k][0] + ends[k][1] - j, `: ${weights[k]}`, details[k]);
    } else if (search.value.trim()) {
      add(found, "strong", `${selected.length} variables match`);
      const items = add(found, "ul");
      for (const j of selected.slice(0, MOST_LISTED)) entry(items, j, "", describe(j));
    }
  }

  function choose(j) {
    [selected, search.value] = j === undefined ? [[], ""] : [[j], nodes.name[j]];
    draw(true);
  }

  search.oninput = () => {
    const sought = search.value.trim().toLowerCase();
    const matches = sought ? byStrength.filter((j) => nodes.name[j].toLowerCase().includes(sought)) : [];
    const exact = matches.filter((j) => nodes.name[j].toLowerCase() === sought);
    selected = exact.length ? exact : matches;
    draw(true);
  };
  slider.oninput = colouring.onchange = () => draw(false);
  draw(true);
  picture.on("plotly_click", ({ points: [point] }) => {
    if (point.data.name === "nodes") choose(point.pointIndex);
  });
  picture.on("plotly_doubleclick", () => choose());
  picture.on("plotly_relayout", (change) => {
    const { xaxis, yaxis } = picture.layout;
    if (!change.annotations) Plotly.relayout(picture, { annotations: labels(named, xaxis.range, yaxis.range) });
  });
})();
