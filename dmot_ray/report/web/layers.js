// What the kept run has at one step: paths, sensors, links, detections and mistakes.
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

// Some rows of a table as points.
const pointsOf = (table, rows) => ({ x: rows.map((i) => table.x[i]), y: rows.map((i) => table.y[i]), rows });
const rowsWhere = (table, holds) => table.step.flatMap((step, i) => (holds(i, step) ? [i] : []));

// For each row of the truth, the row of the track that follows it, if any does.
function followersOf({ truth }, tracks) {
  if (!tracks.followers) {
    const rows = new Map(tracks.step.map((step, i) => [`${tracks.object[i]} ${step}`, i]));
    tracks.followers = truth.step.map((step, i) => rows.get(`${truth.track[i]} ${step}`));
  }
  return tracks.followers;
}

// The missed rows of the truth, and the false and the switching rows of the tracks, in some steps.
function mistakesIn(scene, tracks, first, last) {
  const isShown = (step) => scene.reach > 0 && first <= step && step <= last;
  const followers = followersOf(scene, tracks);
  return {
    missed: pointsOf(scene.truth, rowsWhere(scene.truth, (i, step) => isShown(step) && followers[i] === undefined)),
    false: pointsOf(tracks, rowsWhere(tracks, (i, step) => isShown(step) && tracks.object[i] < 0)),
    switches: pointsOf(tracks, rowsWhere(tracks, (i, step) => isShown(step) && tracks.switch[i])),
  };
}

// The rows with no neighbour on their own track, which a line cannot show.
function loneRows(scene, tracks, first, last) {
  const joins = (i, k) => tracks.track[i] === tracks.track[k] && Math.abs(tracks.step[i] - tracks.step[k]) === scene.stride;
  return rowsWhere(tracks, (i, step) => first <= step && step <= last && !joins(i, i - 1) && !joins(i, i + 1));
}

const objectName = (scene, id) => `object ${scene.names[id] ?? id}`;
const nodeName = (scene, node) => (scene.replay ? `sensor ${scene.sensors.sensor[node]}` : `node ${node}`);

// A step's time on the user's own clock.
function timeText({ clock }, step) {
  const seconds = clock.start + clock.step * step;
  if (!clock.dated) return `${Number(seconds.toFixed(6))} s`;
  return new Date(Math.round(1000 * seconds)).toISOString().replace("T", " ").replace(/(\.000)?Z/, " UTC");
}
