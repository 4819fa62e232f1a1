// One asset: its terms, its warnings and its history.

import { assetPath, download, get } from "./api.js";
import { badge, button, byId, el, empty, fill, notice, quiet } from "./dom.js";
import { clock, MINUTE_MS, when } from "./format.js";
import { ACTIVITIES, deliberateBadge, MARKETS, paperBadge, simulatedBadge, task, weatherCredit } from "./labels.js";
import { outageTable } from "./outages.js";
import { drawPlots } from "./plots.js";
import { rights } from "./session.js";
import { actionTable, forecastTable, linkToPoint, pointTable, scoreboard } from "./tables.js";
import { go, linkTo, view } from "./view.js";
import { drawWeather } from "./weather.js";

const SPANS = { day: "Day", week: "Week", month: "30 days", year: "Year", all: "All" };
const DEFAULT_SPAN = "week";
const ACTIONS = 5;
const QUARTER_MS = 15 * MINUTE_MS;
const LISTED_STOPS = 4;

let plotted = null;
let scored = null;

/** `isCurrent` tells whether an answer is still wanted when it arrives. */
export async function drawAsset(asset, { simulated, isCurrent, onShown }) {
  const { span, until } = view();
  const [config, charts, actions, outages, advice] = await Promise.all([
    get(assetPath(asset.id)),
    get(assetPath(asset.id, "/charts"), { span, until }),
    get("actions", { asset: asset.id, limit: ACTIONS }),
    get(assetPath(asset.id, "/outages"), { from: clock.now }),
    get(assetPath(asset.id, "/advice"), { from: new Date(Date.parse(clock.now) - QUARTER_MS + 1).toISOString() }),
  ]);
  if (!isCurrent()) return;
  byId("asset").hidden = false;
  drawHeading(asset, config, simulated);
  drawTasks(asset);
  fill(byId("coming-stops"), comingStops(advice.items));
  onShown();
  byId("outages").hidden = outages.items.length === 0;
  fill(byId("outages"), outageTable(asset.id, outages.items));
  fill(byId("actions"), actionTable(actions));
  offerDownloads(asset.id, charts, simulated);
  byId("history").hidden = !charts;
  fill(byId("no-history"), !charts && el("div", { class: "card" }, empty(whyNoHistory(asset, config))));

  const label = (simulated ? "Simulated · " : "") + (asset.paper ? "On paper · " : "");
  byId("points").hidden = !charts;
  byId("forecast-errors").hidden = !charts?.forecast_errors.length;
  await Promise.all([
    charts && drawHistory(asset, charts, label),
    drawScores(asset, config, charts?.review, label, isCurrent),
    drawWeather(config, label, isCurrent),
  ]);
}

async function drawHistory(asset, charts, label) {
  drawSpans(charts);
  const other = `It has also traded ${asset.paper ? "for real" : "on paper"}. That money is in no sum here`;
  fill(byId("other-kind"), charts.has_other_kind && notice("plain", `${other}, and apart in the statement.`));
  fill(byId("points"), pointTable(asset, charts, label));
  fill(byId("forecast-errors"), forecastTable(charts.forecast_errors, label), weatherCredit(charts.weather_credit));
  fill(byId("energy-credit"), weatherCredit(charts.weather_credit));
  const hasStandIn = asset.all_time.stand_in_price;
  const toPlot = JSON.stringify([charts, label, hasStandIn, clock.zone]);
  if (toPlot === plotted) return; // drawing again would drop the hover label
  await drawPlots(charts, { label, hasStandIn, onPick: (point) => go(linkToPoint(point, charts.grain)) });
  plotted = toPlot;
}

async function drawScores(asset, config, review, label, isCurrent) {
  const [card, subject] = [byId("scoreboard"), asset.id + review?.start];
  if (card.dataset.of !== subject) {
    fill(card, empty("Scoring…"));
    card.dataset.of = subject;
    scored = null;
  }
  const toScore = JSON.stringify([config, review?.start, review?.end, asset.all_time]);
  if (toScore === scored) return; // scoring years again would burden the service
  const board = await get(assetPath(asset.id, "/scoreboard"), { from: review?.start, to: review?.end });
  if (!isCurrent()) return;
  fill(card, scoreboard(board, review, label));
  scored = toScore;
}

/** They change with the heading, so that they never act on another asset than the one shown. */
function drawTasks({ id: asset, paused, markets }) {
  const toggle = paused
    ? task("Resume asset", "resume", { asset }, { look: "primary" })
    : task("Pause asset", "pause", { asset });
  fill(byId("asset-controls"), toggle, task("Edit", "editFarm", { asset }), task("Archive", "archiveFarm", { asset }));
  fill(
    byId("day-tasks"),
    task("Upload a file", "upload", { asset }),
    task("Enter an outage", "enterOutage", { asset }),
    task("Override an offer", "override", { asset }),
    markets.length > 0
      ? task("Preview an order", "previewOrder", { asset })
      : task("Enter what was sold", "enterSold", { asset }),
    task("Enter a trade", "enterTrade", { asset }),
    task("Upload trades", "uploadTrades", { asset }),
    el("span", { class: "quiet minor" }, "Or drop a file here."),
  );
  byId("day-tasks").hidden = !rights.can_write;
  if (rights.can_write) byId("asset").dataset.drop = asset;
}

function drawHeading(asset, config, simulated) {
  const rolling = config.gate_minutes == null ? "no gate" : `gate ${config.gate_minutes} min before delivery`;
  const terms = [
    `${config.capacity_mw} MW ${config.technology} in ${config.area}`,
    `${config.period_minutes}-minute periods`,
    config.markets.map((market) => MARKETS[market] + (market === "continuous" ? ` (${rolling})` : "")).join(", ") ||
      (config.gate === "day_ahead" ? "day-ahead auction" : rolling),
    config.settlement === "single_price" ? "single price" : "two prices",
    `strategy ${asset.strategy}`,
    config.price_floor_eur_per_mwh != null && `price floor ${config.price_floor_eur_per_mwh} EUR/MWh`,
  ].filter(Boolean);
  const marks = [
    badge(...ACTIVITIES[asset.activity]),
    asset.paper && paperBadge(),
    asset.deliberate_imbalance && deliberateBadge(),
    simulated && simulatedBadge(),
  ];
  fill(byId("asset-name"), el("h2", { id: "asset-title" }, asset.id, marks), quiet(terms.join(" · ")));
  const warnings = asset.offer?.warnings.map((text) => `Offer for ${when(asset.offer.delivery_start)}: ${text}`) ?? [];
  const notes = [...asset.notes, ...warnings].map((text) => el("li", {}, text));
  fill(byId("asset-notes"), notes.length > 0 && el("ul", { class: "notice warn" }, notes));
}

/** Join the quarters to stop into spans. */
function comingStops(quarters) {
  const spans = [];
  for (const { start, end } of quarters.filter(({ action }) => action === "stop")) {
    if (spans.at(-1)?.end === start) spans.at(-1).end = end;
    else spans.push({ start, end });
  }
  const listed = spans.slice(0, LISTED_STOPS).map(({ start, end }) => `${when(start)} to ${when(end)}`);
  const text = `${listed.join("; ")}${spans.length > LISTED_STOPS ? ", and later" : ""}. Advice can change until its quarter begins.`;
  return spans.length > 0 && notice("warn", el("strong", {}, "Advised to stop "), text);
}

function whyNoHistory(asset, config) {
  if (!config.autonomous)
    return "No offers yet. This asset offers when a caller sends POST /offer, or when you override an offer.";
  return `No offers yet.${asset.next_offer_at ? ` The first is due at ${when(asset.next_offer_at)}.` : ""}`;
}

function drawSpans({ earlier, later, last_day: lastDay }) {
  const { span, until } = view();
  const choice = ([name, text]) =>
    button(text, linkTo({ span: name, page: null }), { "aria-current": name === (span ?? DEFAULT_SPAN) && "true" });
  const ending = (day) => linkTo({ until: day, page: null });
  fill(byId("spans"), Object.entries(SPANS).map(choice));
  fill(
    byId("steps"),
    button("‹ Earlier", earlier && ending(earlier)),
    button("Later ›", later && ending(later)),
    button("Latest", until && ending(null)),
  );
  const field = byId("until");
  if (document.activeElement !== field) field.value = lastDay;
  field.disabled = span === "all";
  field.onchange = () => field.validity.valid && go(ending(field.value || null));
}

function offerDownloads(id, charts, simulated) {
  for (const control of document.querySelectorAll("[data-download]")) {
    const kind = control.dataset.download;
    control.disabled = !charts;
    control.title = charts ? `For the Danish days ${charts.first_day} to ${charts.last_day}` : "";
    control.onclick = async () => {
      const name = [simulated && "simulated", id, kind, charts.first_day, charts.last_day].filter(Boolean).join("_");
      fill(byId("download-fault"));
      try {
        await download(assetPath(id, `/${kind}.csv`), { from: charts.start, to: charts.end }, `${name}.csv`);
      } catch (error) {
        fill(byId("download-fault"), notice("bad", `The ${kind} could not be downloaded. ${error.message}`));
      }
    };
  }
}
