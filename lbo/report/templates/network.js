// The interactive network. Names reach the page as text nodes, and reach Plotly escaped.
(() => {
  "use strict";
  const byId = (id) => document.getElementById(id);
  const graph = JSON.parse(byId("graph").textContent);
  const { nodes, ends, colours, measure } = graph;
  const [picture, search, slider, colouring, group] = ["picture", "search", "slider", "colouring", "group"].map(byId);
  const everyNode = nodes.name.map((_, j) => j);
  const byStrength = [...everyNode].sort((a, b) => nodes.strength[b] - nodes.strength[a]);
  const strongest = Math.max(...graph.weights.map(Math.abs));
  const CROWD = 1500;
  const [GRADES, MOST_LISTED, MOST_HOVERED] = [5, 100, 400];
  const MOST_LABELS = ends.length >= CROWD ? 30 : 60;
  const [POSITIVE, NEGATIVE, INK] = ["#b2182b", "#2166ac", "#1c2430"];
  const SAVED = { width: 1100, height: 820, margin: { l: 10, r: 250, t: 80, b: 10 } };
  const grey = colours[colours.length - 1];
  let selected = [];
  let scene;

  // Plotly reads some tags and entities in its labels.
  const plain = (text) => text.replace(/[&<>]/g, (sign) => `&#${sign.charCodeAt(0)};`);
  const short = (name) => (name.length > 18 ? `${name.slice(0, 11)}…${name.slice(-6)}` : name);
  const counted = (count, one, several = `${one}s`) => `${count} ${count === 1 ? one : several}`;
  const groupName = () => (group?.value ? group.selectedOptions[0].textContent : "");
  const detail = (k) => (groupName() ? `in ${groupName()}` : graph.details[k]);
  const describe = (j) =>
    `${counted(nodes.degree[j], "edge")}${group ? " in all" : ""}, strength ${nodes.strength[j]}` +
    (nodes.community[j] ? `, community ${nodes.community[j]}` : "") +
    (nodes.group?.[j] ? `, ${nodes.group[j]}` : "");

  function add(parent, tag, text = "") {
    return parent.appendChild(Object.assign(document.createElement(tag), { textContent: text }));
  }

  // What the controls select: the edges `shown`, those `near` the selection, and the nodes `lit`.
  function selectedScene() {
    const weights = groupName() ? graph.groupWeights[group.value] : graph.weights;
    const present = ends.map((_, k) => k).filter((k) => weights[k] || !groupName());
    present.sort((a, b) => Math.abs(weights[b]) - Math.abs(weights[a]));
    const least = strongest * (slider.value / 100);
    const shown = present.filter((k) => Math.abs(weights[k]) >= least);
    const chosen = new Set(selected);
    const near = chosen.size ? shown.filter((k) => ends[k].some((j) => chosen.has(j))) : shown;
    const linked = new Set([...selected, ...near.flatMap((k) => ends[k])]);
    const lit = chosen.size || least ? linked : new Set(everyNode);
    const named = [...selected, ...byStrength.filter((j) => lit.has(j) && !chosen.has(j))];
    const count =
      `${shown.length} of ${counted(present.length, "edge")}` +
      (least ? `, of size ${least.toPrecision(2)} or more` : "");
    return { weights, shown, chosen, near, linked, lit, named, count, ...nodeColours() };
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
    const legend = ranked.map(([key, size]) => [palette.get(key), `${prefix}${key} (${size})`]);
    if (rest) legend.push([grey, `the others (${rest})`]);
    return { fills: keys.map((key) => palette.get(key) ?? grey), legend };
  }

  function edgeTraces(edges, faded) {
    const traces = new Map();
    for (const k of edges) {
      const grade = Math.ceil((GRADES * Math.abs(scene.weights[k])) / strongest) || 1;
      const key = scene.weights[k] > 0 ? grade : -grade;
      if (!traces.has(key)) {
        const thin = edges.length >= CROWD;
        const line = { color: key > 0 ? POSITIVE : NEGATIVE, width: grade * (thin ? 0.35 : 0.9) };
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
      hovertext: edges.map((k) => `${label(k)}: ${scene.weights[k]}<br>${plain(detail(k))}`),
    };
  }

  function traces() {
    const { chosen, shown, near, lit, fills } = scene;
    const marker = {
      size: nodes.size.map((size, j) => (chosen.has(j) ? size + 5 : size)),
      color: fills,
      opacity: everyNode.map((j) => (lit.has(j) ? 1 : 0.15)),
      line: { color: INK, width: everyNode.map((j) => (chosen.has(j) ? 2 : 0)) },
    };
    const hovertext = everyNode.map((j) => `<b>${plain(nodes.name[j])}</b><br>${plain(describe(j))}`);
    return [
      ...(chosen.size ? edgeTraces(shown, true) : []),
      ...edgeTraces(near, false),
      edgeHovers(near.slice(0, MOST_HOVERED)),
      { name: "nodes", mode: "markers", x: nodes.x, y: nodes.y, marker, hoverinfo: "text", hovertext },
    ];
  }

  // A view is a frame's size in pixels, the point at its middle, and its pixels for each unit.
  const onPage = () => ({ width: picture.clientWidth, height: picture.clientHeight });

  function viewAround(members, frame = onPage()) {
    const [x, y] = [nodes.x, nodes.y].map((at) => {
      const sorted = members.map((j) => at[j]).sort((a, b) => a - b);
      return [sorted[0] - 0.2, sorted.at(-1) + 0.2];
    });
    return viewOf(x, y, frame, 24);
  }

  function viewOf(x, y, { width, height }, margin = 0) {
    const scale = Math.min((width - 2 * margin) / (x[1] - x[0]), (height - 2 * margin) / (y[1] - y[0]));
    return { width, height, x: (x[0] + x[1]) / 2, y: (y[0] + y[1]) / 2, scale };
  }

  const currentView = (frame = onPage()) => viewOf(picture.layout.xaxis.range, picture.layout.yaxis.range, frame);
  const pixelOf = (j, view) => [(nodes.x[j] - view.x) * view.scale, (nodes.y[j] - view.y) * view.scale];

  function inView(members, view) {
    const fits = ([x, y]) => Math.abs(x) <= view.width / 2 && Math.abs(y) <= view.height / 2;
    return members.filter((j) => fits(pixelOf(j, view)));
  }

  // Each name goes on the side of its node where it covers least of the earlier ones. One that
  // finds no room is left out, unless it is `needed`: then it is written smaller.
  function labels(view, most, fontSize = 11, needed = new Set()) {
    const taken = [];
    const shared = (a, b, k) => Math.max(a.half[k] + b.half[k] - Math.abs(a.at[k] - b.at[k]), 0);
    function bestPlace(j, size) {
      const [x, y] = pixelOf(j, view);
      const half = [0.31 * size * short(nodes.name[j]).length, 0.6 * size];
      const room = view.width / 2 - half[0];
      const places = [[0, 1], [0, -1], [1, 0], [-1, 0]].map((side) => {
        const [dx, dy] = side.map((way, k) => way * (half[k] + nodes.size[j] / 2 + 2));
        const box = { j, size, half, at: [Math.min(Math.max(x + dx, -room), room), y + dy] };
        const covered = taken.reduce((sum, other) => sum + shared(box, other, 0) * shared(box, other, 1), 0);
        return { ...box, covered, xshift: box.at[0] - x, yshift: dy };
      });
      return places.sort((a, b) => a.covered - b.covered)[0];
    }
    for (const j of inView(scene.named, view)) {
      if (taken.length === most) break;
      const place = bestPlace(j, fontSize);
      if (!place.covered) taken.push(place);
      else if (needed.has(j)) taken.push(bestPlace(j, 0.65 * fontSize));
    }
    const style = { showarrow: false, borderpad: 0, bgcolor: "rgba(255, 255, 255, 0.7)" };
    return taken.map(({ j, size, xshift, yshift }) => {
      const text = plain(short(nodes.name[j]));
      return { ...style, text, font: { size, color: INK }, x: nodes.x[j], y: nodes.y[j], xshift, yshift };
    });
  }

  function axes({ x, y, width, height, scale }) {
    const around = (middle, pixels) => [middle - pixels / scale / 2, middle + pixels / scale / 2];
    return {
      xaxis: { visible: false, range: around(x, width) },
      yaxis: { visible: false, range: around(y, height) },
    };
  }

  // The page keeps its scrolling: the wheel zooms only with Ctrl, and a finger drags only a
  // picture that is zoomed in.
  function show(view) {
    const isWhole = view.scale <= 1.01 * viewAround(everyNode).scale;
    const layout = {
      ...axes(view),
      width: view.width,
      height: view.height,
      margin: { l: 0, r: 0, t: 0, b: 0 },
      annotations: labels(view, Math.min(MOST_LABELS, Math.round(view.width / 12))),
      showlegend: false,
      dragmode: isWhole && matchMedia("(pointer: coarse)").matches ? false : "pan",
      hovermode: "closest",
    };
    Plotly.react(picture, scene.traces, layout, { scrollZoom: false, displayModeBar: false, doubleClick: false });
  }

  function draw(reframes) {
    scene = selectedScene();
    scene.traces = traces();
    show(reframes ? viewAround(scene.chosen.size ? [...scene.lit] : everyNode) : currentView());
    byId("count").textContent = scene.count;
    byId("legend").replaceChildren();
    for (const [colour, text] of scene.legend) {
      const item = add(byId("legend"), "li");
      Object.assign(add(item, "span"), { className: "swatch" }).style.background = colour;
      item.append(text);
    }
    list();
  }

  // The point so many pixels from the middle stays where it is.
  function zoom(factor, right = 0, up = 0) {
    const view = currentView();
    const shift = (1 - 1 / factor) / view.scale;
    show({ ...view, x: view.x + right * shift, y: view.y + up * shift, scale: view.scale * factor });
  }

  // The picture as it is now, with all that it needs to be read apart from the page.
  function save() {
    const { width, height, margin } = SAVED;
    const frame = { width: width - margin.l - margin.r, height: height - margin.t - margin.b };
    const view = currentView(frame);
    const linked = inView([...scene.linked], view).length;
    const keys = [
      { mode: "lines", name: `positive ${measure}`, line: { color: POSITIVE, width: 3 } },
      { mode: "lines", name: `negative ${measure}`, line: { color: NEGATIVE, width: 3 } },
      ...scene.legend.map(([color, text]) => ({ mode: "markers", name: plain(text), marker: { color, size: 10 } })),
    ];
    const data = [
      ...traces().map((trace) => ({ ...trace, showlegend: false })),
      ...keys.map((key) => ({ ...key, x: [null], y: [null] })),
    ];
    const lines = [
      graph.headline,
      `Drawn${groupName() && ` for ${groupName()}`}: ${scene.count}. The widest line stands for ${strongest}.`,
      linked > graph.mostNamed ? `The ${graph.mostNamed} strongest of ${linked} linked variables are named.` : "",
    ];
    const title = { text: lines.map(plain).join("<br>"), font: { size: 13 }, x: 0.01, y: 0.97 };
    const fontSize = Math.min(Math.max(90 / Math.sqrt(linked), 5), 11);
    const annotations = labels(view, graph.mostNamed, fontSize, scene.linked);
    const layout = { ...axes(view), width, height, margin, title, annotations, showlegend: true };
    return Plotly.downloadImage({ data, layout }, { format: "svg", filename: "network", width, height });
  }

  function list() {
    const found = byId("found");
    found.replaceChildren();
    const entry = (parent, j, text, small) => {
      const item = add(parent, "li");
      add(item, "button", nodes.name[j]).onclick = () => choose(j);
      item.append(text);
      add(item, "small", small);
    };
    if (selected.length === 1) {
      const [j] = selected;
      add(found, "strong", nodes.name[j]);
      add(found, "small", describe(j));
      add(found, "small", `${counted(scene.near.length, "edge")} in the picture:`);
      const items = add(found, "ul");
      for (const k of scene.near) entry(items, ends[k][0] + ends[k][1] - j, `: ${scene.weights[k]}`, detail(k));
    } else if (search.value.trim()) {
      add(found, "strong", `${selected.length} variables match`);
      if (selected.length > MOST_LISTED) add(found, "small", `The ${MOST_LISTED} strongest are listed.`);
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
  if (group) group.onchange = () => draw(false);
  byId("zoom-in").onclick = () => zoom(1.5);
  byId("zoom-out").onclick = () => zoom(1 / 1.5);
  byId("save").onclick = save;
  byId("reset").onclick = () => {
    slider.value = 0;
    if (group) group.value = "";
    choose();
  };
  picture.addEventListener("wheel", (event) => {
    if (!(event.ctrlKey || event.metaKey)) return;
    event.preventDefault();
    const { left, top, width, height } = picture.getBoundingClientRect();
    const factor = Math.exp(-Math.min(Math.max(event.deltaY, -40), 40) / 150);
    zoom(factor, event.clientX - left - width / 2, top + height / 2 - event.clientY);
  }, { passive: false });
  draw(true);
  // The picture has no width while the page is printed.
  addEventListener("resize", () => picture.clientWidth && show(currentView()));
  picture.on("plotly_click", ({ points: [point] }) => {
    if (point.data.name === "nodes") choose(point.pointIndex);
  });
  picture.on("plotly_doubleclick", () => choose());
  picture.on("plotly_relayout", () => show(currentView()));
})();
