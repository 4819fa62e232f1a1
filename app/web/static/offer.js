// One offer: what it knew, what moved it, and how it was settled.

import { assetPath, get, offerPath } from "./api.js";
import { badge, byId, el, empty, fact, fill, gauge, notice, quiet, small, table } from "./dom.js";
import { count, danishDay, dateAndTime, energy, eur, mwh, number, signed } from "./format.js";
import {
  DELIVERIES,
  gain,
  inWords,
  paperBadge,
  periodTasks,
  simulatedBadge,
  SOURCES,
  STATUSES,
  UNCONFIRMED,
  weatherCredit,
} from "./labels.js";
import { tradingPath } from "./trading_path.js";
import { go, linkTo, view } from "./view.js";

const ORIGINS = { scheduler: "by the scheduler", caller: "on request", override: "by hand" };
const LIMITS = {
  daily_loss: "daily loss",
  max_deviation: "distance from the forecast",
  availability: "available capacity",
  price_floor: "price floor",
  lot: "whole lots",
};
// The part that an offer starts from. It would dwarf the others, so it gets no bar.
const BASES = ["forecast", "expected"];
const NEGLIGIBLE_MWH = 1e-9;
const MOST_TRADES = 10_000;

const dialog = byId("offer");
let shown = null;

byId("offer-close").onclick = () => dialog.close();
dialog.onclose = () => view().offer && go(linkTo({}));

export async function drawOffer(asset, simulated, isCurrent) {
  const [assetId, start] = [asset.id, view().offer];
  if (!start) return dialog.close();
  if (shown !== assetId + start) {
    shown = assetId + start;
    byId("offer-title").textContent = assetId;
    fill(byId("offer-body"), empty("Loading…"));
  }
  if (!dialog.open) dialog.showModal();
  try {
    const offer = await get(offerPath(assetId, start));
    const recorded = await tradesOf(offer);
    if (!isCurrent()) return;
    byId("offer-title").textContent = `${assetId}: delivery from ${dateAndTime(offer.delivery_start)}`;
    const [isSettled, hasTrades] = [Boolean(offer.settled_at), recorded.length > 0];
    const period = { start: offer.delivery_start, origin: offer.origin, isSettled, hasTrades };
    const tasks = el("div", { class: "buttons" }, periodTasks(asset, period));
    fill(
      byId("offer-body"),
      tasks,
      summary(offer, simulated),
      tradingPath(offer, recorded, simulated),
      offer.offer_number > 0 && [moves(offer), knowledge(offer)],
      settlement(offer),
      earlier(offer),
    );
  } catch (error) {
    if (isCurrent()) fill(byId("offer-body"), notice("bad", error.message));
  }
}

/** The trades of the period's Danish day that deliver in it, with the cancelled ones. */
async function tradesOf({ asset, delivery_start: start, delivery_end: end }) {
  const query = { from: danishDay(start), to: end, cancelled: true, limit: MOST_TRADES };
  const { items } = await get(assetPath(asset, "/trades"), query);
  return items.filter((trade) => trade.delivery_end > start);
}

function summary(offer, simulated) {
  const { delivery, settled_at: settledAt } = offer;
  const sent = delivery && `Webhook: ${DELIVERIES[delivery.state][0]}, after ${count(delivery.attempts, "attempt")}.`;
  const figures = [
    fact(
      offer.markets ? "Target" : "Offer",
      mwh(offer.markets && offer.status !== "offered" ? null : offer.offer_mwh),
      offer.limit_price != null && small(`at ${number(offer.limit_price)} EUR/MWh or more`),
    ),
    offer.markets || offer.trades.length > 1
      ? fact("Position", mwh(offer.sold_mwh))
      : fact(
          "Sold",
          mwh(offer.sold_mwh),
          offer.traded_price != null && small(`at ${number(offer.traded_price)} EUR/MWh`),
        ),
    fact("Forecast", mwh(offer.forecast_mwh), small(SOURCES[offer.forecast_source])),
    fact("Produced", mwh(offer.production_mwh)),
    fact("Gain on the forecast", settledAt ? gain(offer.forecast_cost_eur - offer.deviation_cost_eur) : "Not settled"),
  ];
  return [
    el(
      "p",
      {},
      offer.offer_number > 0 ? badge(...STATUSES[offer.status]) : badge("Being traded", "plain"),
      offer.paper && paperBadge(),
      offer.curtailed && badge("Curtailed", "warn"),
      offer.stopped && badge("Advised to stop", "warn"),
      offer.in_outage && badge("In an outage", "warn"),
      simulated && simulatedBadge(),
    ),
    el("dl", { class: "facts" }, figures),
    offer.warnings.map((text) => notice("warn", text)),
    offer.confirmed === false && notice("warn", `Unconfirmed. ${UNCONFIRMED}`),
    delivery &&
      notice(DELIVERIES[delivery.state][1] ?? "plain", sent, delivery.error && ` Last error: ${delivery.error}`),
  ];
}

/** Walk from nothing to the offer: each part of the strategy, then each limit. */
function walk(offer) {
  const rows = [];
  let total = 0;
  const move = (name, to, more = {}) => {
    rows.push({ name, change: to - total, total: to, ...more });
    total = to;
  };
  const reach = (name, to) => Math.abs(to - total) > NEGLIGIBLE_MWH && move(name, to);
  const size = ([name, part]) => (BASES.includes(name) ? Infinity : Math.abs(part));
  for (const [name, part] of Object.entries(offer.parts_mwh).sort((one, other) => size(other) - size(one))) {
    move(name, total + part, { isBase: BASES.includes(name) });
  }
  if (offer.strategy) {
    reach("Held between zero and capacity", offer.strategy_mwh);
    rows.push({ name: `Before limits (${offer.strategy})`, total, isSum: true });
  }
  for (const [name, to] of Object.entries(offer.limits)) move(`Limit: ${LIMITS[name] ?? name}`, to);
  const unsold = `${STATUSES[offer.status][0]}: ${offer.markets ? "the earlier position stands" : "nothing sold"}`;
  reach(offer.status === "offered" ? "Set by hand" : unsold, offer.offer_mwh);
  return [...rows, { name: "Offer", total, isSum: true }];
}

function moves(offer) {
  const rows = walk(offer);
  const hasBar = (row) => !row.isBase && !row.isSum;
  const reach = Math.max(0, ...rows.filter(hasBar).map((row) => Math.abs(row.change)));
  const decimals = Math.max(...rows.map((row) => row.total)) < 1 ? 4 : 2;
  const columns = [
    { head: "Step", cell: (row) => row.name },
    { head: "", cell: (row) => hasBar(row) && gauge(0, row.change, reach, row.change < 0 ? "down" : "up") },
    { head: "Change, MWh", number: true, cell: (row) => !row.isSum && signed(row.change, decimals) },
    { head: "Total, MWh", number: true, cell: (row) => number(row.total, decimals) },
  ];
  const others = Object.entries(offer.candidates_mwh).filter(([label]) => label !== offer.strategy);
  return [
    el("h3", {}, `How each feature and limit moved ${offer.markets ? "the last market's target" : "it"}`),
    table("Steps to the offer", columns, rows, { rowClass: (row) => row.isSum && "sum" }),
    others.length > 0 &&
      quiet(`The shadows would have offered: ${others.map(([label, value]) => `${label} ${mwh(value)}`).join(", ")}.`),
  ];
}

function knowledge(offer) {
  const list = (label, values) =>
    table(
      label,
      [
        { head: label, cell: ([name]) => name },
        { head: "Value", number: true, cell: ([, value]) => number(value, 3) },
      ],
      Object.entries(values),
    );
  const signals = Object.keys(offer.signals).length;
  const made = `Entered ${ORIGINS[offer.origin]} on ${dateAndTime(offer.offered_at)}`;
  return [
    el("h3", {}, "What it knew"),
    quiet(
      `${made}, after ${count(offer.model_version, "update")} of the model. `,
      offer.strategy ? "Energy is in percent of capacity, and penalties in EUR/MWh." : "There was nothing to go on.",
    ),
    offer.weather && weatherNote(offer.weather),
    offer.strategy && list("Feature", offer.features),
    signals > 0 &&
      el(
        "details",
        {},
        el("summary", {}, `${count(signals, "signal")} of recent history`),
        list("Signal", offer.signals),
      ),
  ];
}

function weatherNote({ run, model, expected_mwh: expected, low_mwh: low, high_mwh: high, credit }) {
  const curve = model === "learned" ? "as learned from the farm's meter" : "on a generic power curve";
  const text = `The weather run of ${dateAndTime(run)} gave ${mwh(expected)}, ${curve}. `;
  return [el("p", {}, text, `Its 10th to 90th percentile was ${energy(low)} to ${mwh(high)}.`), weatherCredit(credit)];
}

function valuedAt({ markets, trades, price_basis: basis }) {
  if (markets || trades.some(({ id }) => id))
    return "on the trades above. Imbalance is costed against the last market's price, or else the day-ahead price. ";
  return basis === "day_ahead" ? "valued at the day-ahead price. " : "at the caller's prices. ";
}

function settlement(offer) {
  if (!offer.settled_at) return null;
  const columns = [
    { head: "Interval", cell: (interval) => `${offer.intervals.indexOf(interval) + 1} of ${offer.intervals.length}` },
    { head: "Produced, MWh", number: true, cell: (interval) => energy(interval.production_mwh) },
    { head: "Price, EUR/MWh", number: true, cell: (interval) => number(interval.forward_price) },
    { head: "Surplus penalty", number: true, cell: (interval) => number(interval.surplus_penalty) },
    { head: "Shortfall penalty", number: true, cell: (interval) => number(interval.shortfall_penalty) },
  ];
  const figures = [
    fact("Revenue", eur(offer.revenue_eur)),
    fact("Imbalance cost", eur(offer.deviation_cost_eur)),
    fact("The forecast's cost", eur(offer.forecast_cost_eur)),
  ];
  return [
    el("h3", {}, "Settlement"),
    quiet(
      `Settled on ${dateAndTime(offer.settled_at)}, `,
      valuedAt(offer),
      offer.stand_in_price ? "The day-ahead price stands in for an intraday one. " : "",
      offer.learned ? "The model learned from it." : "The model did not learn from it.",
    ),
    el("dl", { class: "facts" }, figures),
    table("Settlement intervals", columns, offer.intervals, { stacks: true }),
  ];
}

function earlier(offer) {
  const columns = [
    { head: "Until", cell: (version) => dateAndTime(version.until) },
    { head: "Then", cell: (version) => inWords(version.cause) },
    { head: "Offer, MWh", number: true, cell: (version) => energy(version.offer_mwh) },
    { head: "Sold, MWh", number: true, cell: (version) => energy(version.sold_mwh) },
    { head: "Produced, MWh", number: true, cell: (version) => energy(version.production_mwh) },
    { head: "Imbalance cost, EUR", number: true, cell: (version) => number(version.deviation_cost_eur) },
  ];
  if (offer.earlier.length === 0) return null;
  return [el("h3", {}, "Earlier versions"), table("Earlier versions", columns, offer.earlier, { stacks: true })];
}
