// Draws charts with Plotly, which is large and so is loaded only once the figures are up.

import { el } from "./dom.js";
import * as format from "./format.js";

const REDRAW_MS = 300;
const pending = new Map();
const resizing = new ResizeObserver((entries) => {
  for (const { target } of entries) if (target.data && target.offsetWidth) Plotly.Plots.resize(target);
});
let loading;
let timer;

function load() {
  loading ??= new Promise((resolve) => {
    const script = el("script", { src: "static/plotly.min.js" });
    script.addEventListener("load", () => resolve(true));
    script.addEventListener("error", () => resolve((loading = null)));
    document.head.append(script);
  });
  return loading;
}

/** Draw a chart soon. Of several asked for meanwhile, only the last is drawn. */
export function plot(canvas, chart) {
  pending.set(canvas, chart);
  timer ??= setTimeout(drawPending, loading ? REDRAW_MS : 0);
}

async function drawPending() {
  const loaded = await load();
  timer = null;
  if (!loaded) return;
  for (const [canvas, chart] of pending) draw(canvas, chart);
  pending.clear();
}

export function release(canvas) {
  pending.delete(canvas);
  resizing.unobserve(canvas);
  if (canvas.data) Plotly.purge(canvas);
}

function ticks(days) {
  const step = Math.ceil(days.length / 5);
  const tickvals = days.map((_, at) => at).filter((at) => at % step === 0);
  const long = days.length > 200;
  const text = (date) => (long ? date.slice(0, 7) : format.day(date).slice(4));
  return { tickvals, ticktext: tickvals.map((at) => text(days[at])) };
}

function draw(canvas, { axis, lines, percent }) {
  const style = getComputedStyle(document.body);
  const colour = (name) => style.getPropertyValue(`--${name}`).trim();
  const pens = {
    main: { color: colour("accent"), width: 1.8 },
    other: { color: colour("quiet"), width: 1.2, dash: "2px,2px" },
    rule: { color: colour("warn"), width: 1.2, dash: "6px,4px" },
  };
  const mode = axis.x.length === 1 ? "markers" : "lines";
  const traces = lines.flatMap(({ style: kind, y, low, steps }) => {
    if (kind === "band") {
      const edge = { x: axis.x, mode: "lines", line: { width: 0, shape: "hv" }, hoverinfo: "skip" };
      return [{ ...edge, y: low }, { ...edge, y, fill: "tonexty", fillcolor: colour("band") }];
    }
    const hover = kind === "main"
      ? { text: axis.labels, hovertemplate: `%{text}<br>%{y:${percent ? ".2%" : ",.7~r"}}<extra></extra>` }
      : { hoverinfo: "skip" };
    const line = { ...pens[kind], shape: steps ? "hv" : "linear" };
    return { x: axis.x, y, mode, line, marker: { color: line.color }, ...hover };
  });
  const plain = { fixedrange: true, gridcolor: colour("line"), zerolinecolor: colour("edge"), automargin: true };
  const layout = {
    margin: { l: 44, r: 12, t: 6, b: 22 },
    font: { family: style.fontFamily, size: 11, color: colour("quiet") },
    paper_bgcolor: "rgba(0,0,0,0)",
    plot_bgcolor: "rgba(0,0,0,0)",
    showlegend: false,
    dragmode: false,
    hovermode: "closest",
    hoverdistance: -1,
    hoverlabel: { bgcolor: colour("panel"), bordercolor: colour("edge"), font: { color: colour("ink"), family: style.fontFamily, size: 12 } },
    xaxis: { ...plain, ...ticks(axis.days), showgrid: false, zeroline: false, tickangle: 0, ticklabelstandoff: 5 },
    yaxis: { ...plain, tickformat: percent ? ".3~%" : ",.7~r", nticks: 7, ticklabelstandoff: 5, visible: axis.x.length > 0 },
  };
  Plotly.react(canvas, traces, layout, { displayModeBar: false });
  resizing.observe(canvas);
}
