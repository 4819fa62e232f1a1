// An asset's four charts.

import { byId } from "./dom.js";
import { clock, count, days, DENMARK, wallClock, zoneName } from "./format.js";

// Okabe and Ito's colours, which colour-blind readers can tell apart.
const COLOURS = ["#0072b2", "#d55e00", "#009e73", "#cc79a7", "#e69f00", "#56b4e9", "#6b7280", "#111827"];
const [BLUE, RED, , , ORANGE, , GREY, BLACK] = COLOURS;
const DASHES = ["solid", "dot", "dash"];
const GRID = "#e9edf2";
const SHOWN_WEIGHTS = 8;
const FEW = 5;
const DAY_MS = 86_400_000;
const TICK_TIMES = [
  { dtickrange: [null, DAY_MS - 1], value: "%H:%M\n%-d %b" },
  { dtickrange: [DAY_MS, 27 * DAY_MS], value: "%-d %b" },
  { dtickrange: ["M1", "M11"], value: "%b\n%Y" },
  { dtickrange: ["M12", null], value: "%Y" },
];
const HOVER_TIMES = { period: "%a %-d %b %Y, %H:%M", day: "%a %-d %b %Y", month: "%B %Y" };

let loading = null;
let latest = null;

// plotly.js's own resizing lets a legend run into the lines, so a new width is drawn afresh.
new ResizeObserver(() => {
  if (!latest || [0, latest.width].includes(byId("energy").clientWidth)) return;
  for (const plot of document.querySelectorAll(".plot")) Plotly.purge(plot);
  drawPlots(latest.charts, latest.options);
}).observe(byId("energy"));

/** The library is large, so the first screen does not wait for it. */
function loadPlotly() {
  loading ??= new Promise((onload, reject) => {
    const onerror = () => {
      loading = null;
      reject(new Error("The charts' library could not be loaded."));
    };
    document.head.append(Object.assign(document.createElement("script"), { src: byId("plotly").href, onload, onerror }));
  });
  return loading;
}

/** plotly.js reads tags and entities in names. */
const asText = (name) => name.replaceAll("&", "&amp;").replaceAll("<", "&lt;").replaceAll(">", "&gt;");
const styleOf = (index) => ({ color: COLOURS[index % COLOURS.length], dash: DASHES[Math.floor(index / COLOURS.length) % 3] });

export async function drawPlots(charts, options) {
  await loadPlotly();
  latest = { charts, options, width: byId("energy").clientWidth };
  const { label, onPick } = options;
  const { grain, points, review } = charts;
  const zone = grain !== "period" ? DENMARK : repeatsAnHour(charts) ? "UTC" : clock.zone;
  const spans = points.map(({ start, end }) => [wallClock(start, zone), wallClock(end, zone)]);
  const axis = {
    range: [spans[0]?.[0], spans.at(-1)?.[1]],
    hoverformat: HOVER_TIMES[grain] + (grain === "period" ? ` ${zoneName(zone)}` : ""),
  };
  const onEnds = { ...axis, hoverformat: `Until ${HOVER_TIMES.period} ${zoneName(zone)}` };
  const span = `${days(charts)}, ${zoneName(zone)}`;
  const unconfirmed = points.reduce((sum, point) => sum + point.unconfirmed_periods, 0);
  const doubt = unconfirmed ? ` · ${count(unconfirmed, "period")} unconfirmed` : "";
  const unsettled = points.length ? "Nothing in this span is settled yet." : "No periods in this span.";

  const energy = draw("energy", `${label}MWh per ${grain} · ${span}`, energyLines(charts, spans), axis, unsettled);
  draw("gain", `${label}EUR · ${span}${doubt}`, gainLines(charts, spans), onEnds, unsettled);
  const basis = grain === "period" ? "as settled" : "weighted by production";
  draw("prices", `${label}EUR/MWh, ${basis} · ${span}`, priceLines(charts, spans), axis, unsettled);
  const step = grain === "month" ? "month" : "day";
  const weightAxis = { hoverformat: HOVER_TIMES[step], dtick: step === "day" && review.days.length < FEW ? DAY_MS : null };
  const weightsOf = `${label}After each Danish ${step} · ${days(review)}`;
  draw("weights", weightsOf, weightLines(review), weightAxis, "Nothing was learned in this span.");

  energy.removeAllListeners?.("plotly_click");
  energy.on?.("plotly_click", ({ points: [picked] }) => onPick(points[picked.customdata]));
}

/** When the clocks go back, an axis in local time would draw two hours on top of each other. */
function repeatsAnHour({ start, end }) {
  const [first, last] = [start, end].map((time) => new Date(`${wallClock(time, clock.zone).replace(" ", "T")}Z`));
  return last - first < new Date(end) - new Date(start);
}

/** Make the hover label and a click belong to the whole of a point's span. */
function overSpan({ grain, points: [first] }) {
  const xperiod = { period: first && new Date(first.end) - new Date(first.start), day: DAY_MS, month: "M1" }[grain];
  return { xperiod, xperiodalignment: "start" };
}

/** Hold each value flat over its span. A line stops at its last point, so a second one draws each run's last step. */
function steps(charts, spans, name, valueOf, style) {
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

function energyLines(charts, spans) {
  const { points } = charts;
  const unsold = points.flatMap((point, index) => (point.unsold_periods ? [index] : []));
  return [
    steps(charts, spans, "Production", (point) => point.production_mwh, { color: ORANGE, width: 2 }),
    steps(charts, spans, "Forecast", (point) => point.forecast_mwh, { color: "#9aa4b1" }),
    steps(charts, spans, "Offer", (point) => point.offer_mwh, { color: BLUE }),
    {
      ...overSpan(charts),
      name: "Periods unsold",
      x: unsold.map((index) => spans[index][0]),
      y: unsold.map(() => 0),
      customdata: unsold,
      text: unsold.map((index) => String(points[index].unsold_periods)),
      hovertemplate: "%{text}",
      mode: "markers",
      marker: { color: RED, symbol: "x", size: 7 },
      cliponaxis: false,
    },
  ];
}

function priceLines(charts, spans) {
  const { points, grain } = charts;
  const line = (name, color, valueOf) => steps(charts, spans, name, valueOf, { color });
  const forward = line("Day-ahead or traded", BLACK, (point) => point.forward_price);
  if (grain !== "period") {
    const cost = (point) => (point.production_mwh > 0 ? point.deviation_cost_eur / point.production_mwh : null);
    return [forward, line("Imbalance cost per MWh produced", RED, cost)];
  }
  const ifPriced = (value) => (point) => (point.forward_price == null ? null : value(point));
  const ifUnpriced = (name) => (point) => (point.forward_price == null ? point[name] : null);
  const up = ifPriced((point) => point.forward_price + point.shortfall_penalty);
  const down = ifPriced((point) => point.forward_price - point.surplus_penalty);
  const isSinglePrice = points.every((point) => Math.abs(up(point) - down(point)) < 1e-6);
  return [
    ...(isSinglePrice ? [line("Imbalance", RED, up)] : [line("Paid on shortfall", RED, up), line("Earned on surplus", BLUE, down)]),
    forward,
    line("Shortfall penalty", RED, ifUnpriced("shortfall_penalty")),
    line("Surplus penalty", BLUE, ifUnpriced("surplus_penalty")),
  ];
}

function gainLines({ cumulative_gain_eur: curves }, spans) {
  const labels = Object.keys(curves).filter((label) => label !== "traded").sort();
  const line = (name, values, style) => {
    const known = values.flatMap((value, index) => (value == null ? [] : [index]));
    const x = [spans[known[0]][0], ...known.map((index) => spans[index][1])];
    return { name, x, y: [0, ...known.map((index) => values[index])], mode: "lines", line: style };
  };
  if (!curves.traded) return [];
  return [
    line("As traded", curves.traded, { color: "#c3cbd5", width: 6 }),
    ...labels.map((label, index) => line(asText(label), curves[label], { width: 1.8, ...styleOf(index) })),
  ];
}

/** Draw them all, but begin with only those that moved most; the legend brings in the others. */
function weightLines({ days: x, weights }) {
  const movement = (values) => Math.max(...values) - Math.min(...values);
  const byMovement = Object.entries(weights).sort(([, one], [, other]) => movement(other) - movement(one));
  const shown = new Set(byMovement.slice(0, SHOWN_WEIGHTS).map(([name]) => name));
  // The forecast's weight is near 1, and would flatten the others.
  const isApart = (name) => name === "forecast" && byMovement.length > 1 && weights.forecast.at(-1) > 0.5;
  return Object.entries(weights).map(([name, y], index) => ({
    name: isApart(name) ? "forecast (right axis)" : asText(name),
    yaxis: isApart(name) ? "y2" : "y",
    x,
    y,
    yhoverformat: ".4f",
    visible: shown.has(name) || isApart(name) || "legendonly",
    mode: x.length < FEW ? "lines+markers" : "lines",
    line: { width: 1.6, ...styleOf(index) },
  }));
}

function draw(id, caption, allLines, xaxis, ifEmpty) {
  const [note, plot, empty] = ["figcaption p", ".plot", ".empty"].map((part) => byId(id).querySelector(part));
  const lines = allLines.flat().filter((line) => line.x.length > 0).map((line) => ({ ...line, uid: uidOf(line.name) }));
  note.textContent = caption;
  empty.textContent = ifEmpty;
  empty.hidden = lines.length > 0;
  plot.hidden = lines.length === 0;
  if (plot.hidden) {
    Plotly.purge(plot);
    return plot;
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
    xaxis: { ...axis, type: "date", tickformatstops: TICK_TIMES, spikethickness: 1, spikecolor: GREY, ...xaxis },
    yaxis: { ...axis, hoverformat: ",.2f", tickformat: ",~g", zerolinecolor: "#aab5c2", rangemode: "tozero" },
    yaxis2: { ...axis, overlaying: "y", side: "right", showgrid: false, zeroline: false, tickmode: "auto" },
  };
  Plotly.react(plot, lines, layout, { displayModeBar: false, showTips: false });
  return plot;
}

/** A line that was switched off stays so by its uid, which plotly.js also uses in selectors. */
const uidOf = (name) => [...name].map((letter) => letter.codePointAt(0).toString(36)).join("-");
