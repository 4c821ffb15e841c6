"use strict";
const data = JSON.parse(document.getElementById("data").textContent);
const element = (id) => document.getElementById(id);
const TOUCH = matchMedia("(pointer: coarse)").matches;
const MOST_BANDS = 6;
const CONFIG = {
  responsive: true,
  ...(TOUCH && { displayModeBar: false }),
  displaylogo: false,
  modeBarButtons: [["toImage", "zoom2d", "pan2d", "resetScale2d"]],
  toImageButtonOptions: { format: "svg" },
};

// Plotly reads some HTML in its labels; users' text must stay text.
const literal = (text) =>
  typeof text === "string" ? text.replace(/&/g, "&amp;").replace(/</g, "&lt;").replace(/>/g, "&gt;") : text;

const DARK = matchMedia("(prefers-color-scheme: dark)");
const theme = (name) => getComputedStyle(document.documentElement).getPropertyValue(`--${name}`).trim();
const onTheme = []; // What draws again when the theme changes.
DARK.addEventListener("change", () => onTheme.forEach((draw) => draw()));

// A colour of the form #rrggbb, made lighter if it would be lost on a dark page.
function ink(colour) {
  const [red, green, blue] = [1, 3, 5].map((at) => parseInt(colour.slice(at, at + 2), 16));
  const light = (0.3 * red + 0.59 * green + 0.11 * blue) / 255;
  if (!DARK.matches || light > 0.5) return colour;
  const share = Math.min(1.7 * (0.55 - light), 0.9);
  return `#${[red, green, blue].map((part) => Math.round(part + share * (255 - part)).toString(16).padStart(2, "0")).join("")}`;
}

function plot(target, traces, layout, config) {
  const look = { paper_bgcolor: theme("paper"), plot_bgcolor: theme("paper"), font: { color: theme("text") } };
  Plotly.react(target, traces, { ...look, ...(TOUCH && { dragmode: false }), ...layout }, { ...CONFIG, ...config });
}

// Ticks at 1, 2 and 5 leave a short logarithmic axis with none, and crowd a long one.
function spanOf(values) {
  const shown = values.filter((value) => value > 0);
  return shown.reduce((a, b) => Math.max(a, b), 0) / shown.reduce((a, b) => Math.min(a, b), Infinity);
}

const axis = (label, log, values = []) => ({
  title: { text: literal(label) },
  type: log ? "log" : values.some((value) => typeof value === "string") ? "category" : "linear",
  gridcolor: theme("rule"),
  zeroline: false,
  automargin: true,
  ...(log && (spanOf(values) > 5 || spanOf(values) === 1) ? { dtick: spanOf(values) > 300 ? 1 : "D2", minorloglabels: "complete" } : {}),
});

function tracesOf(series, chart, banded) {
  const colour = ink(series.colour);
  const line = {
    x: series.x.map(literal),
    y: series.y,
    name: literal(series.name),
    mode: series.mode === "signed" ? "lines+markers" : series.mode,
    line: { color: colour, dash: series.dash, width: series.width },
    marker: { color: colour, symbol: series.marker, size: 4 + 2 * series.width, maxdisplayed: series.mode === "signed" ? 6 : 0 },
    hoverlabel: { namelength: -1 },
  };
  const floor = (y) => (chart.log_y ? y / 3 : y < 0 ? -Infinity : 0);
  const ends = (sign) => series.y.map((y, i) => (y === null ? null : Math.min(Math.max(y + sign * series.spread[i], floor(y)), chart.ceiling ?? Infinity)));
  if (series.labels) {
    const [array, arrayminus] = [1, -1].map((sign) => ends(sign).map((end, i) => Math.abs(end - series.y[i])));
    const error_y = { array, arrayminus, symmetric: false, color: colour, thickness: 1, width: 2 };
    return [{ ...line, error_y, hovertext: series.labels.map(literal) }];
  }
  if (!series.spread || !banded) return [line];
  const edge = (sign) => ({ x: line.x, y: ends(sign), mode: "lines", line: { width: 0 }, hoverinfo: "skip" });
  return [edge(-1), { ...edge(1), fill: "tonexty", fillcolor: colour + "22" }, line];
}

function drawChart(target, chart, hidden) {
  const shown = chart.series.filter((series) => !hidden.has(series.name));
  const banded = shown.filter((series) => series.spread).length <= MOST_BANDS;
  const layout = {
    margin: { t: 20, r: 10, b: 45, l: 50 },
    xaxis: axis(chart.x_label, chart.log_x, shown.flatMap((series) => series.x)),
    yaxis: {
      ...axis(chart.y_label, chart.log_y, shown.flatMap((series) => series.y)),
      ...(chart.to_scale && { scaleanchor: "x" }),
    },
    showlegend: false,
  };
  plot(target, shown.flatMap((series) => tracesOf(series, chart, banded)), layout);
}

const make = (tag, properties, ...children) => {
  const made = Object.assign(document.createElement(tag), properties);
  made.append(...children);
  return made;
};

// A marker as a regular polygon or star: its corners, its turn in degrees, and its inner radius.
const SHAPES = {
  circle: [16, 0], square: [4, 45], diamond: [4, 0], pentagon: [5, 0], hexagon: [6, 0], hexagon2: [6, 30],
  "triangle-up": [3, 0], "triangle-down": [3, 180], "triangle-left": [3, 270], "triangle-right": [3, 90],
  star: [5, 0, 0.45], cross: [4, 0, 0.45], x: [4, 45, 0.45], "diamond-tall": [2, 0, 0.6],
  octagon: [8, 22.5], hexagram: [6, 0, 0.58], "star-square": [4, 45, 0.65],
};
const DASHES = { solid: "", dash: "6 3", dot: "2 2", dashdot: "6 2 2 2" };

// The short line and marker that stand for a series. Only our own numbers and colours go into it.
function sample(series) {
  const [corners, turn, inner] = SHAPES[series.marker.replace("-open", "")];
  const count = inner ? 2 * corners : corners;
  const points = Array.from({ length: count }, (_, i) => {
    const [angle, radius] = [Math.PI * (turn / 180 + (2 * i) / count), inner && i % 2 ? 6 * inner : inner ? 6 : 5];
    return [14 + radius * Math.sin(angle), 7 - radius * Math.cos(angle)];
  });
  const line = `<path d="M0 7H28" stroke-width="1.6" stroke-dasharray="${DASHES[series.dash]}"/>`;
  const marker = `<polygon points="${points}" fill="${series.marker.endsWith("-open") ? theme("paper") : ink(series.colour)}"/>`;
  const parts = (series.mode === "markers" ? "" : line) + (series.mode === "lines" ? "" : marker);
  return make("span", { innerHTML: `<svg width="28" height="14" stroke="${ink(series.colour)}">${parts}</svg>` });
}

// A table that is scrolled sideways keeps its keys in sight, as far as they leave room for the rest.
function holdKeys(table) {
  const keys = [...table.querySelectorAll("th.key")];
  const room = 0.6 * table.parentElement.clientWidth;
  const held = keys.filter((_, k) => keys.slice(k).reduce((sum, each) => sum + each.offsetWidth, 0) <= room || k === keys.length - 1);
  let taken = 0;
  for (const key of held) {
    const [left, column] = [`${taken}px`, key.cellIndex];
    taken += key.offsetWidth;
    for (const { cells } of table.rows) Object.assign(cells[column], { className: "key held" }).style.left = left;
  }
}
document.querySelectorAll(".scroll > table:not(#settings)").forEach(holdKeys);

// Charts are drawn one at a time, so that the page can be read and used meanwhile.
const waiting = [];
function inTurn(draw) {
  const next = () => {
    waiting[0]();
    waiting.shift();
    document.body.setAttribute("aria-busy", waiting.length > 0);
    if (waiting.length) setTimeout(next);
  };
  document.body.setAttribute("aria-busy", true);
  if (waiting.push(draw) === 1) setTimeout(next);
}

// One legend serves all the charts of a section, and stays in sight while they scroll past.
function drawCharts(grid, charts) {
  if (!grid.charts) onTheme.push(() => drawCharts(grid, grid.charts));
  grid.charts = charts;
  for (const old of grid.querySelectorAll(".chart")) Plotly.purge(old);
  const named = new Map(charts.flatMap((chart) => chart.series).map((series) => [series.name, series]));
  const hidden = new Set();
  const plots = charts.map(() => make("div", { className: "chart" }));
  const buttons = [...named].map(([name, series]) => make("button", { type: "button", value: name }, sample(series), name));
  const redraw = () => {
    for (const button of buttons) button.setAttribute("aria-pressed", !hidden.has(button.value));
    charts.forEach((chart, i) => inTurn(() => plots[i].isConnected && drawChart(plots[i], chart, hidden)));
  };
  for (const button of buttons) {
    button.onclick = () => (hidden.delete(button.value) || hidden.add(button.value), redraw());
    button.ondblclick = () => {
      const alone = hidden.size === named.size - 1 && !hidden.has(button.value);
      hidden.clear();
      for (const name of alone ? [] : named.keys()) if (name !== button.value) hidden.add(name);
      redraw();
    };
  }
  const figures = charts.map((chart, i) => {
    const remarks = chart.series.filter((series) => series.remark).map((series) => `${series.name}: ${series.remark}`);
    const caption = [remarks.length ? `${remarks.join("; ")}.` : "", chart.note].join(" ").trim();
    return make("figure", {}, plots[i], make("figcaption", { className: "note" }, caption));
  });
  grid.replaceChildren(make("div", { className: "keys" }, ...buttons), ...figures);
  redraw();
}
