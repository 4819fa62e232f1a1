// Drawing lines over time with plotly.js.

import { byId } from "./dom.js";
import { clock, DAY_MS, wallClock, zoneName } from "./format.js";

// Okabe and Ito's colours, which colour-blind readers can tell apart.
export const COLOURS = ["#0072b2", "#d55e00", "#009e73", "#cc79a7", "#e69f00", "#56b4e9", "#6b7280", "#111827"];
export const [BLUE, RED, GREEN, , ORANGE, , GREY, BLACK] = COLOURS;
export const PALE = "#9aa4b1";
const GRID = "#e9edf2";
const TICK_TIMES = [
  { dtickrange: [null, DAY_MS - 1], value: "%H:%M\n%-d %b" },
  { dtickrange: [DAY_MS, 27 * DAY_MS], value: "%-d %b" },
  { dtickrange: ["M1", "M11"], value: "%b\n%Y" },
  { dtickrange: ["M12", null], value: "%Y" },
];
export const HOVER_TIMES = { period: "%a %-d %b %Y, %H:%M", day: "%a %-d %b %Y", month: "%B %Y" };

let loading = null;
const drawn = new Map();

// plotly.js's own resizing lets a legend run into the lines, so a new width is drawn afresh.
const widths = new ResizeObserver((changes) => {
  for (const { target } of changes) {
    if ([0, drawn.get(target).width].includes(target.clientWidth)) continue;
    Plotly.purge(target.querySelector(".plot"));
    drawn.get(target).again();
  }
});

/** The library is large, so the first screen does not wait for it. */
export function loadPlotly() {
  loading ??= new Promise((onload, reject) => {
    const onerror = () => {
      loading = null;
      reject(new Error("The charts' library could not be loaded."));
    };
    document.head.append(
      Object.assign(document.createElement("script"), { src: byId("plotly").href, onload, onerror }),
    );
  });
  return loading;
}

/** When the clocks go back, an axis in local time would draw two hours on top of each other. */
export function zoneFor({ start, end }) {
  const [first, last] = [start, end].map((time) => new Date(`${wallClock(time, clock.zone).replace(" ", "T")}Z`));
  return last - first < new Date(end) - new Date(start) ? "UTC" : clock.zone;
}

/** Lay periods out between two times. */
export function periodAxis(points, start, end) {
  const zone = zoneFor({ start, end });
  const onClock = (time) => wallClock(time, zone);
  return {
    onClock,
    zoneWords: zoneName(zone),
    spans: points.map((point) => [onClock(point.start), onClock(point.end)]),
    axis: { range: [onClock(start), onClock(end)], hoverformat: `${HOVER_TIMES.period} ${zoneName(zone)}` },
  };
}

/** Make the hover label and a click belong to the whole of a point's span. */
export function overSpan({ grain, points: [first] }) {
  const xperiod = { period: first && new Date(first.end) - new Date(first.start), day: DAY_MS, month: "M1" }[grain];
  return { xperiod, xperiodalignment: "start" };
}

/** Hold each value flat over its span. A line stops at its last point, so a second one draws each run's last step. */
export function steps(charts, spans, name, valueOf, style) {
  const common = { legendgroup: name, mode: "lines", line: { shape: "hv", width: 1.6, ...style } };
  const line = { ...common, ...overSpan(charts), name, x: [], y: [], customdata: [] };
  const ends = { ...common, name: `${name}, ends`, x: [], y: [], showlegend: false, hoverinfo: "skip" };
  const add = (trace, fields) => Object.entries(fields).forEach(([field, items]) => trace[field].push(...items));
  const values = charts.points.map(valueOf);
  spans.forEach(([start, end], index) => {
    const value = values[index];
    if (value == null) return;
    add(line, { x: [start], y: [value], customdata: [index] });
    if (values[index + 1] != null && spans[index + 1][0] === end) return;
    add(line, { x: [end], y: [null], customdata: [index] });
    add(ends, { x: [start, end, end], y: [value, value, null] });
  });
  return [line, ends];
}

export function draw(id, caption, allLines, xaxis, ifEmpty, { shapes = [], onClick } = {}) {
  const again = () => draw(id, caption, allLines, xaxis, ifEmpty, { shapes, onClick });
  drawn.set(byId(id), { again, width: byId(id).clientWidth });
  widths.observe(byId(id));
  const [note, plot, empty] = ["figcaption p", ".plot", ".empty"].map((part) => byId(id).querySelector(part));
  const lines = allLines
    .flat()
    .filter((line) => line.x.length > 0)
    .map((line) => ({ ...line, uid: uidOf(line.name) }));
  note.textContent = caption;
  empty.textContent = ifEmpty;
  empty.hidden = lines.length > 0;
  plot.hidden = lines.length === 0;
  if (plot.hidden) {
    Plotly.purge(plot);
    return;
  }
  const axis = { gridcolor: GRID, automargin: true, ticklabelstandoff: 4, fixedrange: true };
  const layout = {
    font: { family: getComputedStyle(document.body).fontFamily, size: 12, color: "#435061" },
    margin: { l: 40, r: 8, t: 8, b: 24 },
    showlegend: true,
    legend: { orientation: "h", x: 0, y: 1, yanchor: "bottom", maxheight: 0.3, tracegroupgap: 0 },
    hovermode: "x unified",
    hoverlabel: { namelength: -1, bgcolor: "#fff", bordercolor: GRID },
    dragmode: false, // on a phone, a finger on a chart must scroll the page
    uirevision: id,
    shapes,
    xaxis: { ...axis, type: "date", tickformatstops: TICK_TIMES, spikethickness: 1, spikecolor: GREY, ...xaxis },
    yaxis: { ...axis, hoverformat: ",.2f", tickformat: ",~g", zerolinecolor: "#aab5c2", rangemode: "tozero" },
    yaxis2: { ...axis, overlaying: "y", side: "right", showgrid: false, zeroline: false, tickmode: "auto" },
  };
  Plotly.react(plot, lines, layout, { displayModeBar: false, showTips: false });
  plot.removeAllListeners("plotly_click");
  if (onClick) plot.on("plotly_click", ({ points: [picked] }) => onClick(picked.customdata));
}

/** A line that was switched off stays so by its uid, which plotly.js also uses in selectors. */
const uidOf = (name) => [...name].map((letter) => letter.codePointAt(0).toString(36)).join("-");
