// The inspector of run 0: one or two methods on the map, at a step that a strip of errors leads to.
const SHORT_TRAIL = 20;
const WORST = 5;
const CLICK_REACH = 15; // Pixels.
const LAYERS = { mistakes: true, truth: true, detections: true, sensors: true, views: true, obstacles: true, links: true };
const MISTAKES = {
  missed: { symbol: "circle-open", color: data.mistakes.missed, line: { width: 2 } },
  false: { symbol: "x-thin-open", color: data.mistakes.false, line: { width: 2 } },
  switches: { symbol: "diamond-open", color: data.mistakes.switches, line: { width: 2 } },
};
const NO_TRACKS = { method: "", title: "no tracks", step: [], track: [], object: [], errors: [] };
// What is shown. `zoom` is the ranges of both maps, unless they show everything.
const shown = { scene: null, methods: [], object: null, zoom: null };
const trackColour = (track) => ink(data.colours[track % data.colours.length]);
const stepNow = () => Number(element("slider").value);

// Two corners of all that the run shows, which keep the axes still while it plays.
function corners(scene) {
  const span = (key) => spanOfAll([scene.truth[key], scene.poses[key], scene.sensors[key], ...scene.sensors[`view_${key}`]]);
  return { x: span("x"), y: span("y") };
}

const linesOf = (points, color, width, more) => ({ ...points, mode: "lines", line: { color, width }, hoverinfo: "skip", ...more });
const dotsOf = ({ x, y }, marker, texts, more) => ({ x, y, mode: "markers", marker, text: texts.map(literal), hoverinfo: "text", ...more });

function backdropAt(scene, sensors, step) {
  const seen = detectionsAt(scene, sensors, step);
  const name = (node) => nodeName(scene, node);
  const rings = [["obstacle", "#8c7f6d", "#8c7f6d66"], ["courtyard", "#8c7f6d", theme("paper")], ["clutter", "#c98a12", "#c98a1222"]];
  return {
    views: [linesOf(joined(sensors.map((each) => each.view)), theme("faint"), 0.8, { name: "views" })],
    links: [linesOf(linksAt(scene, sensors, step), "#6fb06788", 1, { name: "links" })],
    obstacles: rings.map(([kind, colour, fillcolor]) => linesOf(ringsOf(scene, kind), colour, 1, { name: kind, fill: "toself", fillcolor })),
    sensors: [...new Set(scene.sensors.kind)].map((kind, k) => {
      const nodes = scene.sensors.node.filter((n) => scene.sensors.kind[n] === kind);
      const marker = { symbol: ["triangle-up", "square", "diamond", "cross"][k % 4], color: "#829ab1", size: sensors.length > 30 ? 6 : 10 };
      const points = { x: nodes.map((n) => sensors[n].x), y: nodes.map((n) => sensors[n].y) };
      return dotsOf(points, marker, nodes.map((n) => `${name(n)} (${kind})`), { name: `${literal(kind)} sensors` });
    }),
    detections: [
      linesOf(seen.rays, "#1d9a8a55", 0.6, { name: "bearings" }),
      dotsOf(seen.points, { symbol: "cross-thin-open", color: "#1d9a8a", size: 6 }, seen.points.node.map((n) => `a detection of ${name(n)}`), { name: "detections" }),
    ],
  };
}

function truthTraces(scene, truth) {
  const own = pointsOf(scene.truth, rowsWhere(scene.truth, (i) => scene.truth.track[i] === shown.object));
  const names = truth.now.track.map((id) => objectName(scene, id));
  return [
    linesOf(own, "#f2c20088", 14, { name: "chosen" }),
    linesOf(truth.lines[0], theme("truth"), 5, { name: "truth" }),
    dotsOf(truth.now, { symbol: "circle-open", color: theme("soft"), size: 12 }, names, { name: "objects", customdata: truth.now.track }),
  ];
}

// Those of the present step are drawn larger.
function mistakeTraces(scene, tracks, first, step) {
  const texts = {
    missed: (i) => `${objectName(scene, scene.truth.track[i])} is missed`,
    false: (i) => `track ${tracks.track[i]} is false`,
    switches: (i) => `${objectName(scene, tracks.object[i])} switches to track ${tracks.track[i]}`,
  };
  return Object.entries(mistakesIn(scene, tracks, first, step)).map(([name, points]) => {
    const table = name === "missed" ? scene.truth : tracks;
    const size = points.rows.map((i) => (table.step[i] === step ? 16 : name === "switches" ? 10 : 6));
    const hover = points.rows.map((i) => `${texts[name](i)}, ${timeText(scene, table.step[i])}`);
    return dotsOf(points, { ...MISTAKES[name], size }, hover, { name, customdata: points.rows.map((i) => (table.object ?? table.track)[i]) });
  });
}

function trackTraces(scene, tracks, fused, first, step) {
  const rows = [...loneRows(scene, tracks, first, step - 1), ...rowsAt(tracks, step)];
  const names = rows.map((i) => {
    const follows = tracks.object[i] < 0 ? "" : `, on ${objectName(scene, tracks.object[i])}`;
    return `track ${tracks.track[i]} (label ${tracks.labels[tracks.track[i]]})${follows}`;
  });
  const marker = { color: rows.map((i) => trackColour(tracks.track[i])), size: rows.map((i) => (tracks.step[i] === step ? 7 : 4)) };
  return [
    ...fused.lines.map((line, i) => linesOf(line, trackColour(i), 1.7, {
      name: "paths", ...(tracks.dots && { mode: "markers", marker: { color: trackColour(i), size: 3 } }),
    })),
    dotsOf(pointsOf(tracks, rows), marker, names, { name: "tracks", customdata: rows.map((i) => tracks.object[i]) }),
  ];
}

function captionOf(scene, tracks, step) {
  const where = scene.node === null ? "" : ` at ${nodeName(scene, scene.node)}`;
  if (!scene.reach) return `${tracks.title}${where}`;
  const count = (first, last) => Object.entries(mistakesIn(scene, tracks, first, last))
    .map(([name, { rows }]) => `${rows.length} ${name === "switches" && rows.length === 1 ? "switch" : name}`).join(", ");
  return `${tracks.title}${where}. Now: ${count(step, step)}. Summed over the steps: ${(tracks.counts ??= count(0, Infinity))}.`;
}

function drawMaps() {
  const { scene, methods, zoom } = shown;
  const step = stepNow();
  const first = element("map-trail").value === "1" ? step - SHORT_TRAIL * scene.stride : 0;
  const truth = between(scene.truth, first, step, 1, scene.stride);
  const sensors = sensorsAt(scene, step);
  const layers = (traces) => Object.entries(traces).flatMap(([name, own]) => (LAYERS[name] ? own : []));
  const below = layers({ ...backdropAt(scene, sensors, step), truth: truthTraces(scene, truth) });
  const frame = dotsOf((scene.corners ??= corners(scene)), { opacity: 0 }, [], { hoverinfo: "skip" });
  const ranged = (key) => ({ ...axis(`${key} (m)`), showgrid: false, ...(zoom && { range: [...zoom[key]], autorange: false }) });
  methods.forEach((tracks, side) => {
    const map = element(side ? "map-beside" : "map");
    const fused = between(tracks, first, step, data.colours.length, scene.stride);
    const above = layers({ mistakes: mistakeTraces(scene, tracks, first, step) });
    const traces = [...structuredClone(below), ...trackTraces(scene, tracks, fused, first, step), ...above, frame];
    // On a touch screen a swipe scrolls the page, until the map is zoomed.
    const dragmode = TOUCH ? zoom !== null && "pan" : "zoom";
    const layout = { margin: { t: 5, r: 5, b: 40, l: 50 }, showlegend: false, dragmode, xaxis: ranged("x"), yaxis: { ...ranged("y"), scaleanchor: "x" } };
    plot(map, traces, layout, { displayModeBar: false, doubleClick: false });
    listenTo(map);
    map.previousElementSibling.textContent = captionOf(scene, tracks, step);
    if (scene.in_space && !side) drawSpace(scene, truth, fused, sensors, literal(tracks.title));
  });
  element("clock").textContent = `step ${step}, ${timeText(scene, step)}`;
  element("slider").setAttribute("aria-valuetext", element("clock").textContent);
  element("strip-now")?.setAttribute("transform", `translate(${step / lastStep()})`);
}

// The object that a marker is of; or else one that it covers, as a detection does.
function objectUnder(map, { x, y, customdata }) {
  if (customdata >= 0) return customdata;
  const [{ truth }, [left, right]] = [shown.scene, map.layout.xaxis.range];
  const pixels = (i) => Math.hypot(truth.x[i] - x, truth.y[i] - y) * map.clientWidth / (right - left);
  const near = rowsAt(truth, stepNow()).filter((i) => pixels(i) < CLICK_REACH);
  return truth.track[near.sort((a, b) => pixels(a) - pixels(b))[0]];
}

function listenTo(map) {
  if (map.isHeard) return;
  map.isHeard = true;
  map.on("plotly_click", ({ points: [point] }) => chooseObject(objectUnder(map, point) ?? shown.object));
  map.on("plotly_relayout", (change) => {
    if ("xaxis.range[0]" in change || "yaxis.range[0]" in change) zoomTo({ x: map.layout.xaxis.range, y: map.layout.yaxis.range });
  });
}

function zoomTo(ranges) {
  shown.zoom = ranges && structuredClone(ranges);
  drawMaps();
}

// It zooms about the chosen object, if that is there; or else about the middle.
function zoomBy(factor) {
  const { truth } = shown.scene;
  const row = rowsAt(truth, stepNow()).find((i) => truth.track[i] === shown.object);
  const scaled = (key) => {
    const [low, high] = element("map").layout[`${key}axis`].range;
    const [middle, half] = [truth[key][row] ?? (low + high) / 2, factor * (high - low) / 2];
    return [middle - half, middle + half];
  };
  zoomTo({ x: scaled("x"), y: scaled("y") });
}

function goTo(step) {
  element("slider").value = step;
  drawMaps();
}

const lastStep = () => Math.max(Number(element("slider").max), 1);

// The steps with the largest errors, none of them next to a worse one.
function worstSteps({ stride }, { errors }) {
  const apart = Math.max(errors.length / 25, 1);
  const chosen = [];
  for (const k of [...errors.keys()].sort((a, b) => errors[b] - errors[a])) {
    if (errors[k] && chosen.length < WORST && chosen.every((other) => Math.abs(other - k) > apart)) chosen.push(k);
  }
  return chosen.map((k) => ({ step: k * stride, error: errors[k] }));
}

// Only numbers and our own colours go into its markup.
function drawStrip() {
  const { scene, methods } = shown;
  const top = methods.flatMap((each) => each.errors).reduce((a, b) => Math.max(a, b), 0);
  element("errors").hidden = !top;
  const curves = methods.map(({ errors }, side) => {
    const points = errors.flatMap((error, k) => (error === null ? [] : [`${k * scene.stride / lastStep()},${1 - 0.95 * error / (top || 1)}`]));
    return `<polyline class="side-${side}" points="${points.join(" ")}"/>`;
  });
  element("strip").innerHTML = `${curves.join("")}<line id="strip-now" y1="0" y2="1"/>`;
  element("strip-top").textContent = `OSPA in this run, from 0 to ${Number(top.toPrecision(3))} m. The worst moments:`;
  element("worst").replaceChildren(...methods.map((tracks, side) => make("div", { className: "controls" },
    make("b", { className: `side-${side}` }, tracks.title),
    ...worstSteps(scene, tracks).map(({ step, error }) =>
      make("button", { type: "button", onclick: () => goTo(step) }, `${timeText(scene, step)}: ${Number(error.toPrecision(3))} m`)))));
}

function tellStory() {
  element("story").replaceChildren(...(shown.object === null ? [] : storyOf(shown.scene, shown.methods, shown.object, goTo)));
}

function chooseObject(id) {
  shown.object = id;
  element("map-object").value = id ?? "";
  tellStory();
  drawMaps();
}

function chooseMethods() {
  const { scene } = shown;
  const named = (id) => scene.tracks.find((each) => each.method === element(id).value);
  shown.methods = [named("map-method") ?? NO_TRACKS, named("map-other")].filter(Boolean);
  const isBeside = shown.methods.length > 1;
  const changes = element("map-beside").parentElement.hidden === isBeside;
  element("map-beside").parentElement.hidden = !isBeside;
  if (changes && element("map").layout) Plotly.Plots.resize(element("map")).then(drawMaps);
  drawStrip();
  tellStory();
  drawMaps();
  if (scene.in_space) drawHeights(scene, shown.methods[0]);
}

// A list keeps its choice, if that is still among its [value, text] options.
function refill(id, options, usual) {
  const [select, before] = [element(id), element(id).value];
  select.replaceChildren(...options.map(([value, text]) => new Option(text, value)));
  select.value = shown.scene && options.some(([value]) => String(value) === before) ? before : usual;
}

// A simulation opens on its whole paths. A recording, which often goes round and round one small
// place, opens on short trails at the step with most tracks. Another sweep point keeps all that.
function showScene(index) {
  const [scene, slider] = [data.maps[index], element("slider")];
  const methods = scene.tracks.map(({ method, title }) => [method, title]);
  const usual = scene.tracks.find(({ method }) => method === "cdp-wgl" && !scene.replay) ?? scene.tracks[0] ?? NO_TRACKS;
  refill("map-method", methods, usual.method);
  refill("map-other", [["", "nothing beside it"], ...methods], "");
  refill("map-object", [["", "no object"], ...[...new Set(scene.truth.track)].map((id) => [id, objectName(scene, id)])], "");
  slider.step = scene.stride;
  slider.max = [scene.truth, scene.detections, ...scene.tracks].reduce((last, rows) => rows.step.reduce((a, b) => Math.max(a, b), last), 0);
  if (!shown.scene) {
    slider.value = scene.replay ? fullestStep(scene.truth.step.length ? scene.truth : usual) : slider.max;
    element("map-trail").value = Number(scene.replay);
  } else if (JSON.stringify((scene.corners ??= corners(scene))) !== JSON.stringify(shown.scene.corners)) shown.zoom = null;
  shown.scene = scene;
  shown.object = element("map-object").value === "" ? null : Number(element("map-object").value);
  element("in-space").hidden = !scene.in_space;
  element("map-object").hidden = !scene.reach;
  element("map-title").textContent = scene.title;
  element("map-rule").textContent = !scene.reach ? "" : `A track follows an object if OSPA matches them, within ${scene.reach} m.` +
    (scene.scores_part ? " The marks also cover the objects that this study does not score." : "") +
    (scene.stride > 1 ? ` The run is long, so only one step in ${scene.stride} is shown.` : "");
  const has = { mistakes: scene.reach, truth: scene.reach, obstacles: scene.terrain.kind.length, links: scene.links.node.length };
  for (const box of element("layers").querySelectorAll("input")) box.parentElement.hidden = has[box.value] === 0;
  chooseMethods();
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
      drawMaps();
      if (slider.value === slider.max) stop();
    }, 120);
  };
}

function wireInspector() {
  element("slider").oninput = element("map-trail").onchange = drawMaps;
  element("map-method").onchange = element("map-other").onchange = chooseMethods;
  element("map-object").onchange = ({ target }) => chooseObject(target.value === "" ? null : Number(target.value));
  element("zoom-in").onclick = () => zoomBy(0.4);
  element("zoom-out").onclick = () => zoomBy(2.5);
  element("zoom-all").onclick = () => zoomTo(null);
  element("strip").onclick = ({ clientX }) => {
    const { left, width } = element("strip").getBoundingClientRect();
    goTo(Math.round(lastStep() * (clientX - left) / width));
  };
  element("layers").append(...Object.keys(LAYERS).map((value) => {
    const onchange = ({ target }) => ((LAYERS[value] = target.checked), drawMaps());
    return make("label", {}, make("input", { type: "checkbox", checked: true, value, onchange }), ` ${value}`);
  }));
  onTheme.push(() => (tellStory(), drawMaps()));
  playOnClick();
}
