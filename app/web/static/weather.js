// The coming days' production, as forecast from the weather, for a farm that has coordinates.

import { assetPath, get } from "./api.js";
import { byId, fill, small } from "./dom.js";
import { clock, count, MINUTE_MS, when } from "./format.js";
import { weatherCredit } from "./labels.js";
import { weatherBand } from "./plots.js";
import { BLUE, draw, loadPlotly, periodAxis, steps } from "./plotting.js";

let plotted = null;

export async function drawWeather({ id, latitude, period_minutes: minutes }, label, isCurrent) {
  const card = byId("weather");
  if (latitude == null || card.dataset.of !== id) card.hidden = true;
  if (latitude == null) return;
  const [forecast] = await Promise.all([get(assetPath(id, "/forecast")), loadPlotly()]);
  if (!isCurrent()) return;
  card.hidden = false;
  card.dataset.of = id;
  fill(
    byId("weather-notes"),
    forecast.warnings.map((text) => small(text, "warn")),
    weatherCredit(forecast.credit),
  );
  const toPlot = JSON.stringify([id, forecast, label, clock.zone]);
  if (toPlot === plotted) return;
  plotted = toPlot;

  const points = forecast.periods.map((period) => {
    const start = Date.parse(period.delivery_start);
    return { ...period, start, end: start + minutes * MINUTE_MS };
  });
  const { spans, axis, zoneWords } = periodAxis(points, points[0]?.start ?? clock.now, points.at(-1)?.end ?? clock.now);
  const lines = [
    weatherBand(
      points.map((point) => [point.low_mwh, point.high_mwh]),
      spans,
    ),
    steps({ grain: "period", points }, spans, "Expected production", (point) => point.expected_mwh, { color: BLUE }),
  ];
  const model = forecast.fitted_at
    ? `learned from ${count(forecast.learned_hours, "hour")} at ${when(forecast.fitted_at)}`
    : "from a generic power curve, until the meter has history";
  draw("weather", `${label}MWh per period · ${model} · ${zoneWords}`, lines, axis, "No weather has been read yet.");
}
