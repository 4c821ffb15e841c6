// Run 0 in space: heights over time, and a view that can be turned. It is projected here, and drawn
// flat, so that it needs no graphics card.
const FLATTEST = 0.25; // Heights are stretched until they span this share of the ground.

function spanOfAll(lists) {
  const values = lists.flat().filter((value) => value !== null);
  return [values.reduce((a, b) => Math.min(a, b), Infinity), values.reduce((a, b) => Math.max(a, b), -Infinity)];
}

// The box that holds the objects and the sensors, and the factor by which heights are stretched.
function boxOf(scene) {
  const tables = [scene.truth, scene.sensors, scene.poses, ...(scene.truth.step.length ? [] : scene.tracks)];
  const [x, y, z] = ["x", "y", "z"].map((key) => spanOfAll(tables.map((table) => table[key] ?? [])));
  const width = Math.max(x[1] - x[0], y[1] - y[0]) || 1;
  const needed = FLATTEST * width / (z[1] - z[0] || width);
  return { x, y, z, stretch: [1, 2, 5, 10, 20, 50, 100].find((factor) => factor >= needed) ?? 100 };
}

// What takes points in space to the screen. With no turn, the viewer looks north.
function projection(box) {
  const [turn, tilt] = ["space-turn", "space-tilt"].map((id) => Number(element(id).value) * Math.PI / 180);
  const [cos, sin] = [Math.cos(turn), Math.sin(turn)];
  const middle = (key) => (box[key][0] + box[key][1]) / 2;
  return (points) => {
    const flat = { x: [], y: [] };
    points.x.forEach((_, i) => {
      const [x, y, z] = ["x", "y", "z"].map((key) => points[key][i] - middle(key));
      const isBreak = points.x[i] === null;
      flat.x.push(isBreak ? null : cos * x - sin * y);
      flat.y.push(isBreak ? null : Math.sin(tilt) * (sin * x + cos * y) + Math.cos(tilt) * box.stretch * z);
    });
    return flat;
  };
}

function polylines(paths) {
  const axis = (k) => paths.flatMap((path) => [...path.map((point) => point[k]), null]);
  return { x: axis(0), y: axis(1), z: axis(2) };
}

const uprights = (points, floor) => polylines(points.x.map((x, i) => [[x, points.y[i], floor], [x, points.y[i], points.z[i]]]));

function floorOf({ x, y, z }) {
  const between = ([low, high], k) => low + (high - low) * k / 4;
  return polylines([0, 1, 2, 3, 4].flatMap((k) => [
    [[between(x, k), y[0], z[0]], [between(x, k), y[1], z[0]]],
    [[x[0], between(y, k), z[0]], [x[1], between(y, k), z[0]]],
  ]));
}

function wallsOf({ terrain }, { z }) {
  return polylines(terrain.kind.flatMap((kind, k) => {
    if (kind === "clutter") return [];
    const top = terrain.top[k] ?? z[1];
    const ring = (height) => terrain.x[k].map((x, i) => [x, terrain.y[k][i], height]);
    return [ring(z[0]), ring(top), ...ring(z[0]).map((foot) => [foot, [foot[0], foot[1], top]])];
  }));
}

function drawSpace(scene, truth, fused, sensors, name) {
  const box = (scene.box ??= boxOf(scene));
  const flat = projection(box);
  const lines = (points, color, width, more) => ({ ...flat(points), mode: "lines", line: { color, width }, hoverinfo: "skip", showlegend: false, ...more });
  const dots = (points, marker, more) => ({ ...flat(points), mode: "markers", marker, hoverinfo: "text", text: points.z.map((z) => `z = ${z} m`), ...more });
  const places = Object.fromEntries(["x", "y", "z"].map((key) => [key, sensors.map((each) => each[key])]));
  const ends = { x: [box.x[1], box.x[0], box.x[0]], y: [box.y[0], box.y[1], box.y[0]], z: [box.z[0], box.z[0], box.z[1]] };
  const traces = [
    lines(floorOf(box), theme("rule"), 1),
    lines(polylines([0, 1, 2].map((k) => [[box.x[0], box.y[0], box.z[0]], [ends.x[k], ends.y[k], ends.z[k]]])), "#9aa5b1", 1),
    { ...flat(ends), mode: "text", textposition: "top center", hoverinfo: "skip", showlegend: false, text: ["x", "y", "z"].map((key) => `${key} = ${Number(box[key][1].toPrecision(4))} m`) },
    lines(wallsOf(scene, box), "#a79b8b", 1, { name: "obstacles", showlegend: scene.terrain.kind.includes("obstacle") }),
    lines(uprights(places, box.z[0]), "#829ab1", 1, { legendgroup: "sensors" }),
    dots(places, { symbol: "triangle-up", color: "#829ab1", size: sensors.length > 30 ? 6 : 10 }, { name: "sensors", legendgroup: "sensors" }),
    lines(truth.lines[0], theme("truth"), 5, { name: "truth", showlegend: scene.truth.step.length > 0 }),
    ...fused.lines.map((line, i) => lines(line, trackColour(i), 1.7, { legendgroup: "fused" })),
    lines(uprights(fused.now, box.z[0]), "#7b8794", 0.6, { legendgroup: "fused" }),
    dots(fused.now, { color: fused.now.track.map(trackColour), size: 7 }, { name, legendgroup: "fused" }),
  ];
  const ground = Math.hypot(box.x[1] - box.x[0], box.y[1] - box.y[0]) / 2;
  const reach = 1.05 * Math.hypot(ground, box.stretch * (box.z[1] - box.z[0]) / 2) || 1;
  const hidden = { visible: false, fixedrange: true };
  plot("space", traces, {
    margin: { t: 30, r: 0, b: 0, l: 0 },
    dragmode: false,
    xaxis: { ...hidden, range: [-reach, reach] },
    yaxis: { ...hidden, range: [-0.75 * reach, 0.75 * reach], scaleanchor: "x" },
    legend: { orientation: "h", y: 1, yanchor: "bottom", traceorder: "normal" },
  }, { modeBarButtons: [["toImage"]] });
  element("space-scale").textContent = box.stretch > 1 ? `Heights are stretched ${box.stretch} times.` : "Heights are to scale.";
}

function drawHeights(scene, tracks) {
  const whole = (paths, groups) => between(paths, 0, Infinity, groups, scene.stride).lines;
  const line = (points, color, width) => ({
    x: points.step.map((step) => (step === null ? null : step * scene.dt)), y: points.height, mode: "lines", line: { color, width }, hoverinfo: "x+y",
  });
  const traces = [line(whole(scene.truth, 1)[0], theme("truth"), 5), ...whole(tracks, data.colours.length).map((points, i) => line(points, trackColour(i), 1.5))];
  const layout = { margin: { t: 10, r: 10, b: 45, l: 60 }, showlegend: false, xaxis: axis("Time (s)"), yaxis: axis(scene.height_label) };
  plot("heights", traces, layout);
}

function turnOnDrag() {
  const [view, turn, tilt] = ["space", "space-turn", "space-tilt"].map(element);
  let grip = null;
  turn.oninput = tilt.oninput = drawMaps;
  view.onpointerdown = (event) => (grip = { x: event.clientX, y: event.clientY, turn: Number(turn.value), tilt: Number(tilt.value) });
  addEventListener("pointerup", () => (grip = null));
  addEventListener("pointercancel", () => (grip = null));
  addEventListener("pointermove", (event) => {
    if (!grip) return;
    turn.value = ((grip.turn + (event.clientX - grip.x) / 2) % 360 + 540) % 360 - 180;
    tilt.value = grip.tilt + (event.clientY - grip.y) / 4;
    drawMaps();
  });
}
