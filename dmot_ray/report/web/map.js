"use strict";
// The map of run 0. It comes before page.js, whose helpers it uses only once it is drawn.
const SHORT_TRAIL = 20;
const rowsAt = (table, step) => table.step.flatMap((at, i) => (at === step ? [i] : []));

// The paths from one step to another, as `groups` polylines; and the points at the last.
function between(paths, first, step, groups, stride) {
  const KEYS = ["x", "y", "z", "height", "step"];
  const empty = () => Object.fromEntries(KEYS.map((key) => [key, []]));
  const lines = Array.from({ length: groups }, empty);
  const now = { ...empty(), track: [] };
  let last = -1;
  paths.step.forEach((at, i) => {
    if (at < first || at > step) return;
    const line = lines[paths.track[i] % groups];
    const isNew = paths.track[i] !== paths.track[last] || at - paths.step[last] > stride;
    for (const key of KEYS) line[key].push(...(isNew ? [null] : []), paths[key]?.[i]);
    last = i;
    if (at === step) for (const key in now) now[key].push(paths[key]?.[i]);
  });
  return { lines, now };
}

// Each sensor's place and the outline of its view at a step.
function sensorsAt(scene, step) {
  const { sensors, poses } = scene;
  const placed = sensors.node.map((_, n) => ({ x: sensors.x[n], y: sensors.y[n], z: sensors.z?.[n], view: { x: sensors.view_x[n], y: sensors.view_y[n] } }));
  rowsAt(poses, step).forEach((row, slot) => {
    const [n, x, y] = [poses.node[row], poses.x[row], poses.y[row]];
    const turn = poses.heading[row] - poses.heading[slot]; // The first rows are those of step 0.
    const [cos, sin] = [Math.cos(turn), Math.sin(turn)];
    const arms = placed[n].view.x.map((each, i) => [each - sensors.x[n], placed[n].view.y[i] - sensors.y[n]]);
    const view = { x: arms.map(([a, b]) => x + cos * a - sin * b), y: arms.map(([a, b]) => y + sin * a + cos * b) };
    placed[n] = { x, y, z: poses.z?.[row], view: sensors.view_moves[n] ? view : placed[n].view };
  });
  return placed;
}

const joined = (paths) => ({ x: paths.flatMap((path) => [...path.x, null]), y: paths.flatMap((path) => [...path.y, null]) });

function linksAt({ links }, sensors, step) {
  return joined(links.node.flatMap((node, i) => {
    if (links.start && links.start[i] !== null && (step < links.start[i] || step >= links.stop[i])) return [];
    const ends = [sensors[node], sensors[links.neighbour[i]]];
    return [{ x: ends.map((end) => end.x), y: ends.map((end) => end.y) }];
  }));
}

// The detections of a step: points; for angles alone, rays across the view; for ranges, rings.
function detectionsAt({ detections }, sensors, step) {
  const rows = rowsAt(detections, step);
  const located = rows.filter((i) => detections.x[i] !== null);
  const rays = rows.filter((i) => detections.bearing[i] !== null).map((i) => {
    const { x, y, view } = sensors[detections.node[i]];
    const reach = Math.hypot(view.x[1] - x, view.y[1] - y);
    return { x: [x, x + reach * Math.cos(detections.bearing[i])], y: [y, y + reach * Math.sin(detections.bearing[i])] };
  });
  const rings = rows.filter((i) => (detections.range?.[i] ?? null) !== null).map((i) => {
    const [{ x, y }, radius] = [sensors[detections.node[i]], detections.range[i]];
    const angles = Array.from({ length: 65 }, (_, k) => k * Math.PI / 32);
    return { x: angles.map((a) => x + radius * Math.cos(a)), y: angles.map((a) => y + radius * Math.sin(a)) };
  });
  const [x, y, node] = ["x", "y", "node"].map((key) => located.map((i) => detections[key][i]));
  return { points: { x, y, node }, rays: joined([...rays, ...rings]) };
}

const ringsOf = ({ terrain }, kind) => joined(terrain.kind.flatMap((own, k) => (own === kind ? [{ x: terrain.x[k], y: terrain.y[k] }] : [])));

// Two corners of all that the run shows, which keep the axes still while it plays.
function corners(scene) {
  const span = (key) => {
    const values = [scene.truth[key], scene.poses[key], scene.sensors[key], ...scene.sensors[`view_${key}`]].flat();
    return [values.reduce((a, b) => Math.min(a, b)), values.reduce((a, b) => Math.max(a, b))];
  };
  return { x: span("x"), y: span("y") };
}

function drawMap(scene, tracks) {
  const step = Number(element("slider").value);
  const first = element("map-trail").value === "1" ? step - SHORT_TRAIL * scene.stride : 0;
  const truth = between(scene.truth, first, step, 1, scene.stride);
  const fused = between(tracks, first, step, data.colours.length, scene.stride);
  const sensors = sensorsAt(scene, step);
  const [links, seen] = [linksAt(scene, sensors, step), detectionsAt(scene, sensors, step)];
  const lines = (points, color, width, more) => ({ ...points, mode: "lines", line: { color, width }, hoverinfo: "skip", ...more });
  const dots = (points, marker, text, more) => ({ x: points.x, y: points.y, mode: "markers", marker, text, hoverinfo: "text", ...more });
  const nodeName = (node) => `node ${node}${scene.replay ? `, ${literal(scene.sensors.sensor[node])}` : ""}`;
  const kinds = [...new Set(scene.sensors.kind)];
  const traces = [
    lines(joined(sensors.map((each) => each.view)), "#cdd9e5", 0.8, { name: "views" }),
    lines(links, "#b5d6b0", 1, { name: "links", showlegend: scene.links.node.length > 0 }),
    ...[["obstacle", "obstacles", "#8c7f6d", "#d8d1c7"], ["courtyard", "", "#8c7f6d", "#fff"], ["clutter", "clutter regions", "#c98a12", "#c98a1222"]]
      .filter(([kind]) => scene.terrain.kind.includes(kind))
      .map(([kind, name, colour, fillcolor]) => lines(ringsOf(scene, kind), colour, 1, { name, showlegend: Boolean(name), fill: "toself", fillcolor })),
    lines(seen.rays, "#ecd3a1", 0.6, { name: kinds.includes("range") ? "bearings and ranges" : "bearings", showlegend: kinds.some((kind) => ["bearing", "angles", "range"].includes(kind)) }),
    ...kinds.map((kind, k) => {
      const nodes = scene.sensors.node.filter((n) => scene.sensors.kind[n] === kind);
      const symbol = ["triangle-up", "square", "diamond", "cross"][k % 4];
      const points = { x: nodes.map((n) => sensors[n].x), y: nodes.map((n) => sensors[n].y) };
      const size = sensors.length > 30 ? 6 : 10;
      return dots(points, { symbol, color: "#829ab1", size }, nodes.map(nodeName), { name: `${literal(kind)} sensors` });
    }),
    lines(truth.lines[0], "#c4c4c4", 5, { name: "truth", legendgroup: "truth", showlegend: scene.truth.step.length > 0 }),
    dots(truth.now, { symbol: "circle-open", color: "#555", size: 12 }, truth.now.track.map((id) => `object ${id}`), { legendgroup: "truth", showlegend: false }),
    dots(seen.points, { symbol: "x-thin-open", color: "#c98a12", size: 6 }, seen.points.node.map(nodeName), { name: "detections" }),
    ...fused.lines.map((line, i) => lines(line, data.colours[i], 1.7, {
      legendgroup: "fused", showlegend: false, ...(tracks.dots && { mode: "markers", marker: { color: data.colours[i], size: 3 } }),
    })),
    dots(fused.now, { color: fused.now.track.map((id) => data.colours[id % data.colours.length]), size: 6 },
      fused.now.track.map((id) => `track ${id}`), { name: `${literal(tracks.method)} at node ${scene.node}`, legendgroup: "fused" }),
    dots((scene.corners ??= corners(scene)), { opacity: 0 }, [], { showlegend: false, hoverinfo: "skip" }),
  ];
  const layout = {
    margin: { t: 30, r: 10, b: 45, l: 60 },
    ...(TOUCH && { dragmode: false }),
    uirevision: scene.label || "map",
    xaxis: { ...axis("x (m)"), showgrid: false },
    yaxis: { ...axis("y (m)"), showgrid: false, scaleanchor: "x" },
    legend: { orientation: "h", y: 1, yanchor: "bottom", traceorder: "normal" },
  };
  Plotly.react("map", traces, layout, CONFIG);
  if (scene.in_space) drawSpace(scene, truth, fused, sensors, `${literal(tracks.method)} at node ${scene.node}`);
  element("clock").textContent = `step ${step}, ${Number((step * scene.dt).toPrecision(6))} s`;
}

// A simulation opens on its whole paths. A recording, which often goes round and round one small
// place, opens on short trails at the step with most tracks.
function showScene(index) {
  const scene = data.maps[index];
  const slider = element("slider");
  const methods = scene.tracks.length ? scene.tracks : [{ method: "no tracks", step: [] }];
  const names = methods.map((tracks) => tracks.method);
  const chosen = scene.replay ? 0 : Math.max(names.indexOf("cdp-wgl"), 0);
  element("in-space").hidden = !scene.in_space;
  slider.step = scene.stride;
  slider.max = [scene.truth, scene.detections, ...methods].reduce((last, rows) => rows.step.reduce((a, b) => Math.max(a, b), last), 0);
  slider.value = scene.replay ? fullestStep(scene.truth.step.length ? scene.truth : methods[chosen]) : slider.max;
  slider.oninput = () => {};
  offer(element("map-trail"), ["whole paths", "short trails"], Number(scene.replay), () => slider.oninput());
  offer(element("map-method"), names, chosen, (method) => {
    slider.oninput = () => drawMap(scene, methods[method]);
    slider.oninput();
    if (scene.in_space) drawHeights(scene, methods[method]);
  });
}

// The middle one of the steps that have most rows.
function fullestStep(paths) {
  const counts = [];
  for (const step of paths.step) counts[step] = (counts[step] ?? 0) + 1;
  const most = counts.reduce((a, b) => Math.max(a, b), 0);
  const steps = counts.flatMap((count, step) => (count === most ? [step] : []));
  return steps[steps.length >> 1] ?? 0;
}

function playOnClick() {
  const [button, slider] = [element("play"), element("slider")];
  let timer = null;
  const stop = () => {
    clearInterval(timer);
    [timer, button.textContent] = [null, "Play"];
  };
  button.onclick = () => {
    if (timer) return stop();
    if (slider.value === slider.max) slider.value = 0;
    button.textContent = "Pause";
    timer = setInterval(() => {
      slider.stepUp();
      slider.oninput();
      if (slider.value === slider.max) stop();
    }, 120);
  };
}
