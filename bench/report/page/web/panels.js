// From a Panel of charts.py to Plotly's traces and layout.
"use strict";

const INK = "#1c2430";
const GREY = "#8a94a0";
const MOST_POINTS = 1500; // of a curve on the screen; zooming in brings back the others
const MARKERS = {
  o: ["circle", "●"],
  s: ["square", "■"],
  D: ["diamond", "◆"],
  "^": ["triangle-up", "▲"],
  v: ["triangle-down", "▼"],
  P: ["cross", "✚"],
  "<": ["triangle-left", "◀"],
  X: ["x", "✖"],
  ">": ["triangle-right", "▶"],
  h: ["hexagon", "⬢"],
};

/** Plotly reads tags and entities in any label. */
function asText(text) {
  const escaped = text.replaceAll("&", "&amp;").replaceAll("<", "&lt;").replaceAll(">", "&gt;");
  return escaped.replaceAll("\n", "<br>");
}

/** An array is stored as its bytes, and unpacked when it is first drawn. */
function numbers(array) {
  if (!array.values) {
    const text = atob(array.float64);
    const bytes = new Uint8Array(text.length);
    for (let i = 0; i < text.length; i++) bytes[i] = text.charCodeAt(i);
    array.values = new Float64Array(bytes.buffer);
  }
  return array.values;
}

/** Return the rows of a curve within a span of time, thinned so that every peak stays. */
function rowsToDraw(series, [from, to] = [-Infinity, Infinity]) {
  const x = numbers(series.x);
  const first = Math.max(x.findLastIndex((time) => time < from), 0);
  const end = x.findIndex((time) => time > to) + 1 || x.length;
  if (end - first <= MOST_POINTS) {
    return { rows: Array.from({ length: end - first }, (_, i) => first + i), isThinned: false };
  }
  const signals = [series.y, ...(series.band ?? [])].map(numbers);
  const length = Math.ceil((3 * (end - first)) / MOST_POINTS);
  const rows = new Set([first, end - 1]);
  for (let start = first; start < end; start += length) {
    for (const signal of signals) {
      let [lowest, highest] = [start, start];
      for (let row = start; row < Math.min(start + length, end); row++) {
        if (signal[row] < signal[lowest]) lowest = row;
        if (signal[row] > signal[highest]) highest = row;
      }
      rows.add(lowest).add(highest);
    }
  }
  return { rows: [...rows].sort((a, b) => a - b), isThinned: true };
}

/** Return the traces of a series: the two edges of its band if it has one, and then itself. */
function traces(series, isCurve, span) {
  const { rows, isThinned } = isCurve ? rowsToDraw(series, span) : {};
  const take = (array) => (rows ? rows.map((row) => numbers(array)[row]) : [...numbers(array)]);
  const [x, y, color] = [take(series.x), take(series.y), series.color];
  const bars = (edges, values) => ({
    array: take(edges[1]).map((edge, i) => edge - values[i]),
    arrayminus: take(edges[0]).map((edge, i) => values[i] - edge),
    color,
    thickness: 1.2,
    width: 0,
  });
  // Thinned dots are only the extremes, so a line fills in between them.
  const parts = { lines: series.width || isThinned, markers: series.marker && !isThinned };
  const symbol = MARKERS[series.marker || "o"][0] + (series.hollow ? "-open" : "");
  const own = {
    x,
    y,
    name: asText(series.label),
    mode: Object.keys(parts).filter((part) => parts[part]).join("+"),
    opacity: series.opacity,
    line: { color, width: series.width || 1 },
    marker: { color, symbol, size: series.size },
    error_x: series.x_bars && bars(series.x_bars, x),
    error_y: series.y_bars && bars(series.y_bars, y),
    hovertext: series.notes?.map(asText),
    hoverinfo: series.notes ? "text" : isCurve || series.y_bars ? "x+y+name" : "skip",
  };
  const edge = { x, mode: "lines", line: { width: 0 }, hoverinfo: "skip", fillcolor: `${color}2e` };
  const band = series.band?.map((array, i) => ({ ...edge, y: take(array), fill: i ? "tonexty" : "none" }));
  return [...(band ?? []), own];
}

function axisLayout(axis) {
  const { limits } = axis;
  return {
    type: axis.log ? "log" : "linear",
    range: limits?.map((limit) => (axis.log ? Math.log10(limit) : limit)),
    autorange: !limits,
    tickvals: axis.ticks?.map(([place]) => place),
    ticktext: axis.ticks?.map(([, label]) => asText(label)),
    tickformat: axis.log ? "~g" : "",
    hoverformat: axis.is_time ? ".10~g" : ".5~g",
    exponentformat: "e",
    minexponent: 6,
    automargin: true,
    gridcolor: "#e8ebef",
    zeroline: false,
    ticklabelstandoff: 4,
  };
}

function annotation({ text, x, y, shift: [xshift, yshift] }, panel) {
  const place = { x: panel.x.log ? Math.log10(x) : x, y, xshift, yshift, borderpad: 0 };
  return { ...place, text: asText(text), xanchor: xshift < 0 ? "right" : "left", showarrow: false, font: { color: INK } };
}

/** `span` is the stretch of time that the reader has zoomed in to, if any. */
function plotOf(panel, span) {
  const isCurve = panel.x.is_time;
  const shown = panel.series.filter((series) => !hiddenFilters.has(series.filter));
  const banded = shown.find((series) => series.band);
  const drawn = shown.map((s) => traces(s === banded ? s : { ...s, band: null }, isCurve, span));
  const across = (y0, y1, look) => ({ xref: "paper", x0: 0, x1: 1, y0, y1, layer: "below", ...look });
  const shapes = [
    panel.stripe && across(...panel.stripe, { fillcolor: `${GREY}30`, line: { width: 0 } }),
    "level" in panel && across(panel.level, panel.level, { type: "line", line: { color: GREY, width: 1 } }),
  ];
  const refits = isCurve && (span || shown.length < panel.series.length);
  const x = isCurve && span ? { ...panel.x, limits: span } : panel.x;
  const y = refits ? { log: panel.y.log } : panel.y;
  const layout = {
    font: { family: "system-ui, sans-serif", size: 12, color: "#55606e" },
    margin: { l: 48, r: 14, t: 8, b: 24 },
    showlegend: false,
    hovermode: isCurve ? "x unified" : "closest",
    hoverlabel: { bgcolor: "#fff", font: { color: INK, size: 12 }, namelength: 28, align: "left" },
    // A finger must scroll the page, until the reader picks the zoom tool.
    dragmode: matchMedia("(pointer: coarse)").matches ? false : "zoom",
    xaxis: { ...axisLayout(x), linecolor: GREY, spikethickness: -2 },
    yaxis: { ...axisLayout(y), nticks: 6, fixedrange: isCurve },
    shapes: shapes.filter(Boolean),
    annotations: (panel.tags ?? []).filter((tag) => !hiddenFilters.has(tag.filter)).map((tag) => annotation(tag, panel)),
  };
  const data = [...drawn.flatMap((own) => own.slice(0, -1)), ...drawn.map((own) => own.at(-1)).reverse()];
  return { data, layout };
}
