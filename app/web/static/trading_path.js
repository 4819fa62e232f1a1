// One period's way from the auction to the meter: each market's order, its trades, and the position after it.

import { badge, el, quiet, small, table } from "./dom.js";
import { clock, dateAndTime, energy, mwh, number, signed, when } from "./format.js";
import { dealInWords, DELIVERIES, MARKETS, orderLimits, task, tradeInWords } from "./labels.js";

const ASSUMED = "No trade is reported in this market, so its order is taken to have filled.";
const STANDS_IN = "This market's price is not known, so the day-ahead price stands in.";

/** `recorded` are the trades on record that deliver in the period, with the cancelled ones. */
export function tradingPath(offer, recorded, simulated) {
  const cancelled = recorded.filter((trade) => trade.cancelled);
  if (!offer.markets && recorded.length === 0 && !offer.trades.some(({ id }) => id)) return null;
  const steps = stepsOf(offer, cancelled);
  const columns = [
    { head: "Market", cell: (step) => (step.market ? marketCell(step) : "Meter") },
    { head: "Order", cell: (step) => (step.market ? orderCell(offer, step) : produced(offer)) },
    { head: "Trades", cell: (step) => (step.market ? tradesCell(offer, step, simulated) : null) },
    {
      head: "Position, MWh",
      number: true,
      cell: ({ market, position }) => (market ? energy(position) : imbalance(offer)),
    },
  ];
  const shown = (flag) => offer.trades.some(flag);
  return [
    el("h3", {}, "From the auction to the meter"),
    el(
      "div",
      { class: "path" },
      table("From the auction to the meter", columns, [...steps, {}], {
        stacks: true,
        rowClass: ({ market }) => !market && "sum",
      }),
    ),
    shown((trade) => isAssumed(offer, trade)) && quiet(`Assumed: ${ASSUMED}`),
    shown(hasStandIn) && quiet(`Stand-in price: ${STANDS_IN}`),
    replacedOrders(offer.orders.filter((order) => !steps.some((step) => step.order === order))),
  ];
}

const isAssumed = (offer, { id }) => id == null && offer.confirmed !== true;
const hasStandIn = ({ price, market, volume_mwh: volume }) => price == null && volume !== 0 && market !== "day_ahead";

function stepsOf({ markets, gates, orders, trades }, cancelled) {
  const [usual, listed] = [Object.keys(MARKETS), markets ?? []];
  const used = new Set([...listed, ...[...orders, ...trades, ...cancelled].map(({ market }) => market)]);
  // The listed markets keep their own order, since a long gate closes continuous trading before an auction.
  const inTurn = [...listed];
  const names = usual.filter((name) => used.has(name)).map((name) => (listed.includes(name) ? inTurn.shift() : name));
  let position = 0;
  return names.map((market) => {
    const own = (all) => all.filter((each) => each.market === market);
    position += own(trades).reduce((sum, trade) => sum + trade.volume_mwh, 0);
    const order = own(orders).at(-1);
    const gate = order?.gate_closes ?? (listed.includes(market) && gates[market]);
    const isOpen = Boolean(gate) && new Date(gate) > new Date(clock.now);
    const step = { market, order, gate, isOpen, trades: own(trades), cancelled: own(cancelled) };
    return { ...step, position: Number(position.toFixed(9)) };
  });
}

function marketCell({ market, gate, isOpen }) {
  return [el("strong", {}, MARKETS[market]), gate && small(`${isOpen ? "closes" : "closed"} ${when(gate)}`)];
}

function orderCell({ asset, delivery_start: start, markets, warnings: shownAbove }, { market, order, isOpen }) {
  if (!order) {
    if (!markets?.includes(market)) return "–";
    if (!isOpen) return "No order";
    return [
      el("span", { class: "quiet" }, "Not made yet "),
      task("Preview", "previewOrder", { asset, start, market }, { of: `the order in ${MARKETS[market]}` }),
    ];
  }
  const [delivery, tone] = DELIVERIES[order.state] ?? [];
  return [
    dealInWords(order.volume_mwh),
    order.origin === "override" && [" ", badge("By hand", "plain")],
    small(`target ${energy(order.target_mwh)}, forecast ${energy(order.forecast_mwh)}`),
    orderLimits(order),
    delivery && small(delivery, tone),
    order.warnings.filter((text) => !shownAbove.includes(text)).map((text) => small(text, "warn")),
  ];
}

function tradesCell(offer, { market, order, isOpen, trades, cancelled }, simulated) {
  const { asset, delivery_start: start } = offer;
  const enter = task("Enter trade", "enterTrade", { asset, start, market }, { of: `in ${MARKETS[market]}` });
  const line = (trade) => {
    const price = trade.price ?? (trade.volume_mwh ? offer.day_ahead_price : null);
    const isMadeUp = simulated && trade.id == null && price != null && !hasStandIn(trade);
    return el(
      "div",
      { class: "trade" },
      el("div", {}, isOpen && isAssumed(offer, trade) && "If it fills: ", tradeInWords({ ...trade, price })),
      isAssumed(offer, trade) && badge("Assumed", offer.paper ? "plain" : "warn", ASSUMED),
      hasStandIn(trade) && badge("Stand-in price", "warn", STANDS_IN),
      isMadeUp && badge("Simulated price", "simulated"),
      !trade.id && enter,
      trade.id && [
        el("span", { class: "quiet" }, trade.id, " "),
        task("Cancel", "cancelTrade", { asset, trade: trade.id }, { of: `the trade ${trade.id}` }),
      ],
    );
  };
  const struck = (trade) =>
    el("div", { class: "trade" }, el("s", {}, tradeInWords(trade)), small(`${trade.id}, cancelled`));
  const none = trades.length === 0 && order && [el("span", { class: "quiet" }, "None "), enter];
  return [cancelled.map(struck), trades.map(line), none].flat().filter(Boolean);
}

const produced = ({ production_mwh: total }) => (total == null ? "No reading yet" : `Produced ${mwh(total)}`);

function imbalance({ production_mwh: total, sold_mwh: position }) {
  if (total == null) return null;
  const off = Number((total - position).toFixed(9));
  return [signed(off), small(off === 0 ? "in balance" : off > 0 ? "surplus" : "shortfall")];
}

function replacedOrders(orders) {
  if (orders.length === 0) return null;
  const columns = [
    { head: "Order", cell: (order) => `${MARKETS[order.market]}, number ${number(order.order_number, 0)}` },
    { head: "Made", cell: (order) => dateAndTime(order.made_at) },
    { head: "Position, MWh", number: true, cell: (order) => energy(order.position_mwh) },
    { head: "Target, MWh", number: true, cell: (order) => energy(order.target_mwh) },
    { head: "Asked", cell: (order) => [dealInWords(order.volume_mwh), small(DELIVERIES[order.state]?.[0])] },
  ];
  const list = table("Replaced orders", columns, orders, { stacks: true });
  return el("details", {}, el("summary", {}, `Replaced orders: ${orders.length}`), list);
}
