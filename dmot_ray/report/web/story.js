// The story of one object: which sensors saw it, and which tracks followed it.
const MOST_TOLD = 40;

function isInside(x, y, ring) {
  let crossings = 0;
  ring.x.forEach((ax, k) => {
    const [ay, bx, by] = [ring.y[k], ring.x.at(k - 1), ring.y.at(k - 1)];
    if ((ay > y) !== (by > y) && x < ax + (bx - ax) * (y - ay) / (by - ay)) crossings += 1;
  });
  return crossings % 2 === 1;
}

// How far a detection is from a row of the truth: its point, its ray or its ring.
function gapTo({ detections, truth }, k, sensor, i) {
  if (detections.x[k] !== null) return Math.hypot(detections.x[k] - truth.x[i], detections.y[k] - truth.y[i]);
  const [east, north] = [truth.x[i] - sensor.x, truth.y[i] - sensor.y];
  const bearing = detections.bearing[k];
  if (bearing === null) return Math.abs(Math.hypot(east, north, (truth.z?.[i] ?? 0) - (sensor.z ?? 0)) - detections.range[k]);
  const isAhead = east * Math.cos(bearing) + north * Math.sin(bearing) > 0;
  return isAhead ? Math.abs(north * Math.cos(bearing) - east * Math.sin(bearing)) : Infinity;
}

function rowsByStep(table) {
  const found = new Map();
  table.step.forEach((step, i) => (found.get(step) ?? found.set(step, []).get(step)).push(i));
  return found;
}

// By node, the steps at which an object was within its view's outline, and those with a detection
// that is near it, and nearer to no other object.
function sightingsOf(scene, rows) {
  const [objects, detections] = (scene.byStep ??= [scene.truth, scene.detections].map(rowsByStep));
  const found = new Map();
  const of = (node) => found.get(node) ?? found.set(node, { inView: [], seen: new Set() }).get(node);
  for (const i of rows) {
    const step = scene.truth.step[i];
    const sensors = sensorsAt(scene, step);
    sensors.forEach(({ view }, node) => isInside(scene.truth.x[i], scene.truth.y[i], view) && of(node).inView.push(step));
    for (const k of detections.get(step) ?? []) {
      const node = scene.detections.node[k];
      const gap = (row) => gapTo(scene, k, sensors[node], row);
      const isOwn = gap(i) < scene.reach && objects.get(step).every((other) => gap(other) >= gap(i));
      if (isOwn && found.get(node)?.inView.at(-1) === step) of(node).seen.add(step);
    }
  }
  return found;
}

// The runs of steps in which one track followed an object, or none did.
function spellsOf(scene, tracks, rows) {
  const followers = followersOf(scene, tracks);
  const spells = [];
  for (const i of rows) {
    const [track, step] = [tracks.track[followers[i]], scene.truth.step[i]];
    if (spells.length && spells.at(-1).track === track) spells.at(-1).last = step;
    else spells.push({ track, first: step, last: step });
  }
  return spells;
}

const spanText = (scene, first, last) => [...new Set([first, last])].map((step) => timeText(scene, step)).join(" to ");

function storyList(title, lines, go) {
  const items = lines.slice(0, MOST_TOLD).map(({ step, text, colour }) => {
    const swatch = make("span", { className: "swatch" });
    swatch.style.background = colour ?? "none";
    return make("li", {}, make("button", { type: "button", onclick: () => go(step) }, swatch, text));
  });
  const more = lines.length > MOST_TOLD ? [make("li", {}, `and ${lines.length - MOST_TOLD} more`)] : [];
  return make("div", {}, make("h3", {}, title), make("ul", {}, ...items, ...more));
}

// Each line of it leads to its step, by `go`.
function storyOf(scene, methods, id, go) {
  const rows = rowsWhere(scene.truth, (i) => scene.truth.track[i] === id);
  const wereKept = scene.detections.step.length > 0;
  const count = (found, steps) => (wereKept ? `, ${found} detection${found === 1 ? "" : "s"} in ${steps} step${steps === 1 ? "" : "s"}` : "");
  const seen = [...sightingsOf(scene, rows)].map(([node, { inView, seen }]) => ({
    step: inView[0],
    text: `${nodeName(scene, node)} (${scene.sensors.kind[node]}): ${spanText(scene, inView[0], inView.at(-1))}${count(seen.size, inView.length)}`,
  }));
  const followed = methods.map((tracks) => storyList(tracks.title, spellsOf(scene, tracks, rows).map(({ track, first, last }) => ({
    step: first,
    text: `${track === undefined ? "missed" : `track ${track}`}: ${spanText(scene, first, last)}`,
    colour: track === undefined ? undefined : trackColour(track),
  })), go));
  return [...followed, storyList(seen.length ? "In view of" : "Never in view", seen, go)];
}
