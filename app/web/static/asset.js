// One asset: its terms, its warnings and its history.

import { assetPath, download, get } from "./api.js";
import { badge, button, byId, el, empty, fill, notice, quiet } from "./dom.js";
import { clock, when } from "./format.js";
import { ACTIVITIES, paperBadge, simulatedBadge } from "./labels.js";
import { drawPlots } from "./plots.js";
import { actionTable, linkToPoint, pointTable, scoreboard } from "./tables.js";
import { go, linkTo, view } from "./view.js";

const SPANS = { day: "Day", week: "Week", month: "30 days", year: "Year", all: "All" };
const DEFAULT_SPAN = "week";
const ACTIONS = 5;

let plotted = null;
let scored = null;

/** `isCurrent` tells whether an answer is still wanted when it arrives. */
export async function drawAsset(asset, { simulated, isCurrent, onShown }) {
  const { span, until } = view();
  const [config, charts, actions] = await Promise.all([
    get(assetPath(asset.id)),
    get(assetPath(asset.id, "/charts"), { span, until }),
    get("actions", { asset: asset.id, limit: ACTIONS }),
  ]);
  if (!isCurrent()) return;
  byId("asset").hidden = false;
  drawHeading(asset, config, simulated);
  onShown();
  fill(byId("actions"), actionTable(actions));
  offerDownloads(asset.id, charts, simulated);
  byId("history").hidden = !charts;
  fill(byId("no-history"), !charts && el("div", { class: "card" }, empty(whyNoHistory(asset, config))));
  if (!charts) return;

  const label = (simulated ? "Simulated · " : "") + (asset.paper ? "On paper · " : "");
  drawSpans(charts);
  fill(byId("points"), pointTable(charts, label));
  // Drawing again would drop the hover label, and scoring years again would burden the service.
  const toPlot = JSON.stringify([charts, label, clock.zone]);
  const toScore = JSON.stringify([config, charts.review.start, charts.review.end, asset.all_time]);
  const plot = async () => {
    if (toPlot === plotted) return;
    await drawPlots(charts, { label, onPick: (point) => go(linkToPoint(point, charts.grain)) });
    plotted = toPlot;
  };
  const score = async () => {
    if (toScore === scored) return;
    const { start, end } = charts.review;
    const board = await get(assetPath(asset.id, "/scoreboard"), { from: start, to: end });
    if (!isCurrent()) return;
    fill(byId("scoreboard"), scoreboard(board, charts.review, label));
    scored = toScore;
  };
  if (byId("scoreboard").dataset.of !== asset.id + charts.review.start) {
    fill(byId("scoreboard"), empty("Scoring…"));
    byId("scoreboard").dataset.of = asset.id + charts.review.start;
    scored = null;
  }
  await Promise.all([plot(), score()]);
}

function drawHeading(asset, config, simulated) {
  const rolling = config.gate_minutes == null ? "no gate" : `gate ${config.gate_minutes} min before delivery`;
  const terms = [
    `${config.capacity_mw} MW ${config.technology} in ${config.area}`,
    `${config.period_minutes}-minute periods`,
    config.gate === "day_ahead" ? "day-ahead auction" : rolling,
    config.settlement === "single_price" ? "single price" : "two prices",
    `strategy ${asset.strategy}`,
  ];
  const marks = [badge(...ACTIVITIES[asset.activity]), asset.paper && paperBadge(), simulated && simulatedBadge()];
  fill(byId("asset-name"), el("h2", { id: "asset-title" }, asset.id, marks), quiet(terms.join(" · ")));
  const warnings = asset.offer?.warnings.map((text) => `Offer for ${when(asset.offer.delivery_start)}: ${text}`) ?? [];
  fill(byId("asset-notes"), [...asset.notes, ...warnings].map((text) => notice("warn", text)));
}

function whyNoHistory(asset, config) {
  if (!config.autonomous) return "No offers yet. This asset offers when a caller sends POST /offer.";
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
