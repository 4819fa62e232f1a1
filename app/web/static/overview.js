// The first screen: the service's state, its feeds, its alerts and a page of its assets.

import { badge, button, byId, el, empty, fact, fill, notice, quiet, small, table } from "./dom.js";
import { drawExchange } from "./exchange.js";
import { count, dateAndTime, duration, energy, inTime, mwh, signed, when } from "./format.js";
import {
  ACTIVITIES,
  dealInWords,
  deliberateBadge,
  DELIVERIES,
  gain,
  inWords,
  MARKETS,
  paperBadge,
  STATUSES,
  task,
} from "./labels.js";
import { rights } from "./session.js";
import { linkTo, linkToAsset, view } from "./view.js";

const FEEDS = {
  DayAheadPrices: "Day-ahead prices",
  ImbalancePrice: "Imbalance prices",
  MfrrEnergyActivationMarket: "Activations",
  Forecasts_Hour: "Wind forecast",
  ElectricityProdex5MinRealtime: "Wind production",
};
const OPEN_ALERTS = 3;

const pageBefore = new Map(); // the service's cursors only lead forward

export function drawOverview(status, chosenId) {
  byId("clock").textContent = `${status.simulated ? "Simulated clock: " : ""}${dateAndTime(status.now)}`;
  byId("simulated").hidden = !status.simulated;
  byId("credit").textContent = status.credit;
  const cycles = status.last_cycle_at ? `Last cycle ${when(status.last_cycle_at)}` : "No cycle has finished";
  drawState(
    ...ACTIVITIES[status.activity],
    el("p", {}, status.summary),
    quiet(`${cycles} · next due ${when(status.next_cycle_at)}`),
  );
  document.title = `${ACTIVITIES[status.activity][0]} · Windbid${status.simulated ? " (simulated)" : ""}`;
  const toggle = status.all_paused ? ["Resume all", "resume", {}, { look: "primary" }] : ["Pause all", "pause"];
  fill(byId("state-tasks"), task(...toggle));
  fill(
    byId("asset-tasks"),
    task("Archived", "bringBack"),
    status.assets.length > 0 && task("Add a farm", "addFarm", {}, { look: "primary" }),
  );
  fill(byId("feeds"), status.feeds.map(feed));
  fill(byId("assets"), assetTable(status, chosenId));
  drawAlerts(status);
  drawExchange(status.standing_orders);
  drawPages(status.next_cursor);
}

export function drawUnknown(lastAnswerAt) {
  drawState("Unknown", "bad", el("p", {}, `The figures on this page are those of ${dateAndTime(lastAnswerAt)}.`));
  document.title = "Unknown · Windbid";
}

function drawState(word, tone, ...lines) {
  byId("state").className = `card ${tone}`;
  fill(byId("state-text"), el("h1", {}, word), lines);
}

function feed({ dataset, age_minutes: age, stale, error }) {
  const [word, tone] = stale ? ["Stale", "bad"] : ["On time", "good"];
  return fact(
    FEEDS[dataset] ?? dataset,
    age == null ? "Not read yet" : `${duration(age)} old`,
    age != null && el("div", {}, badge(word, tone)),
    error && small(`Last read failed: ${error}`, "bad"),
  );
}

function drawAlerts({ alerts, alert_count: total }) {
  const lines = alerts.map(({ kind, subject, asset, message, started_at: since }) =>
    notice(
      "bad",
      el("strong", {}, inWords(kind)),
      " · ",
      asset ? el("a", { href: linkToAsset(asset) }, asset) : (FEEDS[subject] ?? subject),
      ` · since ${when(since)} · ${message}`,
    ),
  );
  const rest = lines.slice(OPEN_ALERTS);
  const more = count(total - OPEN_ALERTS, "more alert");
  if (total > alerts.length)
    rest.push(notice("bad", `These are the newest ${alerts.length}. GET /alerts lists them all.`));
  fill(
    byId("alerts"),
    lines.slice(0, OPEN_ALERTS),
    rest.length > 0 && el("details", {}, el("summary", { class: "notice bad" }, more), rest),
  );
}

function firstSteps() {
  const add = task("Add a farm", "addFarm", {}, { look: "primary" });
  if (!add) return empty("No assets here. Adding one takes a key that may write to all assets.");
  const step = (title, text) => el("li", {}, el("strong", {}, title), quiet(text));
  return el(
    "div",
    { class: "welcome" },
    el("h3", {}, "No assets here yet. Begin with a farm."),
    el(
      "ol",
      {},
      step(
        "Add a farm",
        "Its name and capacity are enough. Choose “On paper” to try Windbid with no meter and no risk.",
      ),
      step(
        "Drop its files on it",
        "Meter readings settle the money. A few weeks of them, with forecasts, teach the model.",
      ),
      step("Watch the first gate", "Windbid offers before each gate. Open an offer to see why, or override it."),
    ),
    add,
  );
}

const rowDrop = (asset) => rights.can_write && asset.id;

function assetTable({ assets }, chosenId) {
  if (assets.length === 0) return firstSteps();
  const columns = [
    { head: "Asset", cell: (asset) => name(asset, asset.id === chosenId) },
    { head: "State", cell: state },
    { head: "Next gate", cell: nextGate },
    { head: "Offer or position", cell: (asset) => (asset.markets.length > 0 ? position(asset) : offer(asset)) },
    { head: "Gain, 30 days", number: true, cell: (asset) => money(asset.last_30_days) },
    { head: "Gain, all time", number: true, cell: (asset) => money(asset.all_time) },
  ];
  return [
    table("Assets", columns, assets, { stacks: true, rowClass: (asset) => asset.id === chosenId && "chosen", rowDrop }),
    quiet(
      "Gain is against offering the forecast. At a stand-in price, the day-ahead price values intraday trades, ",
      "and the gain proves nothing: report your trades, or import intraday prices. ",
      "For unconfirmed periods, what was sold is not known for sure, so their money may not be real.",
    ),
  ];
}

function name(asset, isChosen) {
  return [
    el("a", { href: linkToAsset(asset.id), "aria-current": isChosen && "true" }, asset.id),
    asset.paper && [" ", paperBadge()],
    asset.deliberate_imbalance && [" ", deliberateBadge()],
    small(`${asset.capacity_mw} MW · ${asset.strategy}`),
  ];
}

function state({ activity, notes, offer }) {
  const remarks = notes.length + (offer?.warnings.length ?? 0);
  return [badge(...ACTIVITIES[activity]), remarks > 0 && small(count(remarks, "warning"), "warn")];
}

function nextGate({ next_gate: gate, next_market: market, next_order_mwh: order }) {
  if (!gate) return ["None", small("the caller's clock")];
  return [
    when(gate),
    small((market ? `${MARKETS[market]}, ` : "") + inTime(gate)),
    order != null && small(dealInWords(order)),
  ];
}

function position({ id, position: ahead, offer: made }) {
  if (!ahead) return "No position ahead";
  const { position_mwh: held, forecast_mwh: forecast, unconfirmed_periods: doubted } = ahead;
  const gap = `${energy(Math.abs(held - forecast))} ${held > forecast ? "oversold" : "unsold"}`;
  const [delivery, tone] = DELIVERIES[made?.delivery] ?? [];
  return [
    el("a", { href: linkTo({ offer: ahead.delivery_start, asset: id }) }, mwh(held)),
    ` ahead, until ${when(ahead.delivery_end)}`,
    forecast == null ? small("a period has no forecast", "warn") : small(`newest forecast ${mwh(forecast)}: ${gap}`),
    doubted > 0 && small(`${count(doubted, "period")} unconfirmed`, "warn"),
    tone && small(`an order is ${delivery}`, tone),
  ];
}

function offer({ id, offer: made, activity, next_delivery_start: next, next_offer_at: due }) {
  const isDue = due && ["bidding", "starting", "no_data"].includes(activity);
  if (!made) return isDue ? `Due ${when(due)}` : "None yet";
  const link = el(
    "a",
    { href: linkTo({ offer: made.delivery_start, asset: id }) },
    made.status === "offered" ? mwh(made.offer_mwh) : STATUSES[made.status][0],
  );
  const period = ` for ${when(made.delivery_start)}`;
  if (next && made.delivery_start !== next) {
    return [isDue ? `Due ${when(due)}` : "None for this gate", small(["last: ", link, period])];
  }
  const [delivery, tone] = DELIVERIES[made.delivery] ?? [];
  return [link, period, small(`forecast ${mwh(made.forecast_mwh)}`), delivery && small(delivery, tone)];
}

function money(sums) {
  if (sums.periods === 0) return el("span", { class: "quiet" }, "Nothing settled");
  const rate = sums.gain_eur_per_mwh == null ? "" : `${signed(sums.gain_eur_per_mwh)} EUR/MWh · `;
  const doubts = [
    sums.stand_in_price && "at a stand-in price",
    sums.unconfirmed_periods > 0 && `${count(sums.unconfirmed_periods, "period")} unconfirmed`,
    sums.unsold_periods > 0 && `${count(sums.unsold_periods, "period")} unsold`,
  ];
  return [
    el("strong", {}, gain(sums.gain_eur)),
    small(rate + count(sums.periods, "period")),
    doubts.map((doubt) => doubt && small(doubt, "warn")),
  ];
}

function drawPages(next) {
  const { after } = view();
  if (next) pageBefore.set(next, after);
  const isPaged = Boolean(after || next);
  byId("find").hidden = !isPaged;
  fill(
    byId("asset-pages"),
    isPaged && [
      button(after && !pageBefore.has(after) ? "First" : "Previous", after && linkTo({ after: pageBefore.get(after) })),
      button("Next", next && linkTo({ after: next })),
    ],
  );
}
