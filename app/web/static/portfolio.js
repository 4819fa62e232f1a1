// All assets together: where to stop, which gates close next, and today's positions.

import { get } from "./api.js";
import { badge, byId, el, empty, fill, notice, quiet, small, table } from "./dom.js";
import { clock, count, danishDay, dayAfter, eur, inTime, MINUTE_MS, mwh, number, signed, when } from "./format.js";
import { dealInWords, MARKETS, paperBadge } from "./labels.js";
import { draw, GREEN, loadPlotly, ORANGE, PALE, periodAxis, steps } from "./plotting.js";
import { linkToAsset } from "./view.js";

const POSITIONS_KEPT_MS = 60_000; // a fleet's take a while to add up
const NAMED_ASSETS = 4;
const SHOWN_GATES = 4;

let positions = null;
let chosenBook = null;
let plotted = null;

export const forgetPositions = () => (positions = null);

/** A book is a price area's real assets, or its paper ones. The two are never added up. */
const bookOf = ({ area, paper }) => `${area}${paper ? " on paper" : ""}`;

byId("positions-table").onclick = ({ target }) => {
  if (!target.dataset.book || !positions) return;
  chosenBook = target.dataset.book;
  drawPositions(positions);
};

export async function drawPortfolio(status, isCurrent) {
  byId("portfolio").hidden = status.assets.length === 0;
  const drawGatesAndAdvice = async () => {
    const [gates, advice] = await Promise.all([get("gates"), get("advice")]);
    if (!isCurrent()) return;
    fill(byId("gates-list"), gateList(gates.items));
    drawAdvice(advice.items);
  };
  const drawBooks = async () => {
    const read = await readPositions(status);
    if (isCurrent()) await drawPositions((positions = read));
  };
  const outcomes = await Promise.allSettled([drawGatesAndAdvice(), drawBooks()]);
  if (!isCurrent()) return;
  const failure = outcomes.find(({ reason }) => reason)?.reason;
  fill(byId("portfolio-fault"), failure && notice("bad", `The portfolio is not up to date. ${failure.message}`));
}

async function readPositions({ now, last_cycle_at: cycle, simulated }) {
  const today = danishDay(now);
  if (positions?.cycle === cycle && positions.day === today && Date.now() < positions.keptUntil) return positions;
  const [first, second] = await Promise.all(
    [today, dayAfter(today)].map((from) => get("portfolio", { from, to: dayAfter(from) })),
  );
  return { cycle, day: today, keptUntil: Date.now() + POSITIONS_KEPT_MS, simulated, today: first, tomorrow: second };
}

function assetLinks(ids, total = ids.length) {
  const links = ids
    .slice(0, NAMED_ASSETS)
    .map((id, index) => [index > 0 && ", ", el("a", { href: linkToAsset(id) }, id)]);
  return [links, total > NAMED_ASSETS && ` and ${number(total - NAMED_ASSETS, 0)} more`];
}

function gateList(gates) {
  if (gates.length === 0) return empty("No asset has a gate ahead.");
  const line = (gate) =>
    el(
      "li",
      {},
      el("div", {}, el("strong", {}, when(gate.closes_at)), small(inTime(gate.closes_at))),
      el("div", {}, gateName(gate), small([assetLinks(gate.first_assets, gate.assets), gate.paper && " · on paper"])),
      el("div", { class: "number" }, gateState(gate)),
    );
  const isMarketsFirst = (gate) => gate.market && gate === gates.find(({ market }) => market === gate.market);
  const shown = gates.filter((gate, index) => index < SHOWN_GATES || isMarketsFirst(gate));
  return [
    el("ul", {}, shown.map(line)),
    gates.length > shown.length && quiet(`And ${count(gates.length - shown.length, "more gate")}.`),
  ];
}

function gateName({ gate, market, delivery_start: start }) {
  if (gate === "day_ahead") return "Day-ahead auction";
  if (market === "continuous") return `Continuous, ${when(start)}`;
  return market ? `${MARKETS[market]} auction` : `Delivery ${when(start)}`;
}

function gateState({ assets, offered, paused, offer_mwh: offer, offers_due_at: due, autonomous, market }) {
  const lacking = assets - offered - paused;
  return [
    offered > 0 && el("strong", {}, market ? dealInWords(offer) : mwh(offer)),
    offered > 0 && market && market !== "continuous" && small("net over the day"),
    paused > 0 && el("div", {}, badge(assets > 1 ? `${paused} paused` : "Paused", "warn")),
    lacking > 0 && due && el("div", {}, `${offered ? lacking : market ? "Orders" : "Offers"} due `, small(when(due))),
    lacking > 0 &&
      !due &&
      el("div", {}, badge(assets > 1 ? `${lacking} without an offer` : "No offer", autonomous ? "bad" : "plain")),
  ];
}

function grouped(items, keyOf) {
  const groups = new Map(items.map((item) => [keyOf(item), []]));
  for (const item of items) groups.get(keyOf(item)).push(item);
  return [...groups.values()];
}

/** Advice lapses at its quarter's end. Assets with the same advice share a line. */
function drawAdvice(items) {
  const stops = items.filter(({ action }) => action === "stop");
  const runs = grouped(stops, ({ asset }) => asset).map((quarters) => ({ ...quarters[0], end: quarters.at(-1).end }));
  const lines = grouped(runs, ({ start, end, price, reason, paper }) => [start, end, price, reason, paper].join()).map(
    (group) => {
      const [{ start, end, price, reason, paper }] = group;
      const word = new Date(start) <= new Date(clock.now) ? "Stop now" : `Stop at ${when(start)}`;
      const why = ` · until ${when(end)}, unless renewed · ${reason} It is ${number(price)} EUR/MWh.`;
      return notice(
        paper ? "plain" : "stop",
        el("strong", {}, word, paper && ", on paper"),
        " · ",
        assetLinks(group.map(({ asset }) => asset)),
        why,
      );
    },
  );
  fill(byId("stops"), lines);
  const [advised, stopped] = [items, stops].map((each) => new Set(each.map(({ asset }) => asset)).size);
  const warnings = new Set(items.map(({ warning }) => warning).filter(Boolean));
  fill(
    byId("advice"),
    el("strong", {}, "Stop advice "),
    stopped > 0 && badge(`Stop ${count(stopped, "asset")}`, "stop"),
    advised > stopped && badge(`Run ${count(advised - stopped, "asset")}`, "good"),
    small(advised ? "Windbid advises. It stops no turbine." : "None now. An asset gets it once it has a price floor."),
    [...warnings].map((warning) => small(warning, "warn")),
  );
}

async function drawPositions({ today, tomorrow, simulated }) {
  const byBook = new Map([...tomorrow.totals, ...today.totals].map((total) => [bookOf(total), total]));
  const books = [...byBook.values()].sort(
    (one, other) => one.paper - other.paper || one.area.localeCompare(other.area),
  );
  const shown = byBook.has(chosenBook) ? chosenBook : books[0] && bookOf(books[0]);
  const [now, next] = [today, tomorrow].map(
    (day) => (book) => day.totals.find((total) => bookOf(total) === bookOf(book)) ?? {},
  );
  const name = (book) => {
    const choose = {
      type: "button",
      class: "link",
      "data-book": bookOf(book),
      "aria-pressed": String(bookOf(book) === shown),
    };
    return [
      el("button", { ...choose, "aria-label": `Draw ${bookOf(book)}` }, book.area),
      book.paper && [" ", paperBadge()],
    ];
  };
  const sold = ({ sold_mwh: total, unconfirmed_periods: doubted }) => [
    number(total, 1),
    doubted > 0 && small(`${doubted} unconfirmed`, "warn"),
  ];
  const revenue = (sums) => [eur(sums.netted_revenue_eur), sums.stand_in_price && small("at a stand-in price", "warn")];
  const columns = [
    { head: "Today", cell: name },
    { head: "Sold", number: true, cell: (book) => sold(now(book)) },
    { head: "Produced", number: true, cell: (book) => number(now(book).production_mwh, 1) },
    { head: "Imbalance", number: true, cell: (book) => signed(now(book).imbalance_mwh, 1) },
    { head: "Revenue", number: true, cell: (book) => revenue(now(book)) },
    { head: "Sold tomorrow", number: true, cell: (book) => number(next(book).sold_mwh, 1) },
  ];
  const rowClass = (book) => bookOf(book) === shown && "chosen";
  const note = small("Energy is in MWh. Imbalance and revenue are those of the periods settled so far.");
  fill(byId("positions-table"), shown && [table("Positions", columns, books, { rowClass, stacks: true }), note]);
  const items = [...today.items, ...tomorrow.items].filter((item) => bookOf(item) === shown);
  await plotBook(items, `${simulated ? "Simulated · " : ""}${shown ? `${shown} · ` : ""}`, today.from);
}

/** In MW, since a book's periods may differ in length. */
async function plotBook(items, label, midnight) {
  await loadPlotly();
  const toPlot = JSON.stringify([items, label, clock.zone, Math.floor(Date.parse(clock.now) / (5 * MINUTE_MS))]);
  if (toPlot === plotted) return;
  plotted = toPlot;
  const points = items.map((item) => ({
    ...item,
    start: item.delivery_start,
    end: Date.parse(item.delivery_start) + item.minutes * MINUTE_MS,
  }));
  const { spans, axis, onClock, zoneWords } = periodAxis(
    points,
    midnight,
    Math.max(points.at(-1)?.end ?? 0, Date.parse(clock.now)),
  );
  const line = (name, field, style) =>
    steps(
      { grain: "period", points },
      spans,
      name,
      (point) => (point[field] == null ? null : (point[field] * 60) / point.minutes),
      style,
    );
  const lines = [
    line("Production", "production_mwh", { color: ORANGE, width: 2 }),
    line("Forecast", "forecast_mwh", { color: PALE }),
    line("Sold", "sold_mwh", { color: GREEN }),
  ];
  const now = onClock(clock.now);
  const shapes = [
    { type: "line", x0: now, x1: now, yref: "paper", y0: 0, y1: 1, line: { color: PALE, width: 1, dash: "dot" } },
  ];
  const caption = `${label}MW, netted over the area's assets · ${zoneWords}`;
  draw("positions", caption, lines, axis, "Nothing has been offered for today or tomorrow.", { shapes });
}
