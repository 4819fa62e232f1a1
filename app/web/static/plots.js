// The four charts of an asset's history.

import { count, DAY_MS, days, DENMARK, wallClock, zoneName } from "./format.js";
import {
  BLACK,
  BLUE,
  COLOURS,
  draw,
  GREEN,
  HOVER_TIMES,
  loadPlotly,
  ORANGE,
  overSpan,
  PALE,
  RED,
  steps,
  zoneFor,
} from "./plotting.js";

const DASHES = ["solid", "dot", "dash"];
const SHOWN_WEIGHTS = 8;
const FEW = 5;

/** plotly.js reads tags and entities in names. */
const asText = (name) => name.replaceAll("&", "&amp;").replaceAll("<", "&lt;").replaceAll(">", "&gt;");
const styleOf = (index) => ({
  color: COLOURS[index % COLOURS.length],
  dash: DASHES[Math.floor(index / COLOURS.length) % 3],
});

export async function drawPlots(charts, { label, hasStandIn, onPick }) {
  await loadPlotly();
  const { grain, points, review } = charts;
  const zone = grain === "period" ? zoneFor(charts) : DENMARK;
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

  const onClick = (index) => onPick(points[index]);
  draw("energy", `${label}MWh per ${grain} · ${span}`, energyLines(charts, spans), axis, unsettled, { onClick });
  const standIn = hasStandIn ? " · may rest on a stand-in price" : "";
  draw("gain", `${label}EUR · ${span}${doubt}${standIn}`, gainLines(charts, spans), onEnds, unsettled);
  const basis = grain === "period" ? "as settled" : "weighted by production";
  draw("prices", `${label}EUR/MWh, ${basis} · ${span}`, priceLines(charts, spans), axis, unsettled);
  const step = grain === "month" ? "month" : "day";
  const weightAxis = {
    hoverformat: HOVER_TIMES[step],
    dtick: step === "day" && review.days.length < FEW ? DAY_MS : null,
  };
  const weightsOf = `${label}After each Danish ${step} · ${days(review)}`;
  draw("weights", weightsOf, weightLines(review), weightAxis, "Nothing was learned in this span.");
}

function energyLines(charts, spans) {
  const { points } = charts;
  const unsold = points.flatMap((point, index) => (point.unsold_periods ? [index] : []));
  const isSoldApart = points.some((point) => Math.abs(point.sold_mwh - point.offer_mwh) > 1e-9);
  return [
    weatherBand(
      points.map((point) => [point.band_low_mwh, point.band_high_mwh]),
      spans,
    ),
    steps(charts, spans, "Production", (point) => point.production_mwh, { color: ORANGE, width: 2 }),
    steps(charts, spans, "Forecast", (point) => point.forecast_mwh, { color: PALE }),
    steps(charts, spans, charts.grain === "period" ? "Offer" : "Sold", (point) => point.offer_mwh, {
      color: BLUE,
      dash: isSoldApart ? "dot" : "solid",
    }),
    isSoldApart ? steps(charts, spans, "Sold", (point) => point.sold_mwh, { color: GREEN }) : [],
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

/** Draw each period's band as a box of its own, so that none is bridged across a gap. */
export function weatherBand(bands, spans) {
  const [x, y] = [[], []];
  bands.forEach(([low, high], index) => {
    if (low == null) return;
    const [start, end] = spans[index];
    x.push(start, end, end, start, start, start);
    y.push(low, low, high, high, low, null);
  });
  const look = { mode: "lines", fill: "toself", fillcolor: "#56b4e940", line: { width: 0 }, hoverinfo: "skip" };
  return { name: "Weather, 10th to 90th percentile", x, y, ...look };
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
    ...(isSinglePrice
      ? [line("Imbalance", RED, up)]
      : [line("Paid on shortfall", RED, up), line("Earned on surplus", BLUE, down)]),
    forward,
    line("Shortfall penalty", RED, ifUnpriced("shortfall_penalty")),
    line("Surplus penalty", BLUE, ifUnpriced("surplus_penalty")),
  ];
}

function gainLines({ cumulative_gain_eur: curves }, spans) {
  const labels = Object.keys(curves)
    .filter((label) => label !== "traded")
    .sort();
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
