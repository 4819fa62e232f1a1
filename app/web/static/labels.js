// The words and marks that several parts of the page share.

import { badge, el, small } from "./dom.js";
import { eur, mwh, number, signed } from "./format.js";
import { rights } from "./session.js";

export const ACTIVITIES = {
  bidding: ["Bidding", "good"],
  paused: ["Paused", "warn"],
  starting: ["Starting", "warn"],
  stalled: ["Not bidding", "bad"],
  failing: ["Failing", "bad"],
  no_data: ["No data", "bad"],
  on_request: ["On request", "plain"],
};
export const STATUSES = {
  offered: ["Offered", "plain"],
  missed: ["Missed gate", "bad"],
  paused: ["Paused", "warn"],
  no_data: ["No data", "bad"],
};
export const DELIVERIES = {
  pending: ["not delivered yet", "warn"],
  delivered: ["delivered", null],
  expired: ["never delivered", "bad"],
  replaced: ["replaced before delivery", null],
};
export const MARKETS = {
  day_ahead: "Day-ahead",
  ida1: "IDA1",
  ida2: "IDA2",
  ida3: "IDA3",
  continuous: "Continuous",
};
export const VERDICTS = {
  better: ["Better", "good"],
  worse: ["Worse", "bad"],
  unclear: ["Unclear", "plain"],
  too_thin: ["Too thin to tell", "warn"],
};
export const SOURCES = {
  given: "given by the caller",
  own: "from its own forecast",
  weather: "from the weather",
  area: "from the area's forecast",
  reading: "the newest reading stood in",
};
export const DELIBERATE =
  "Deliberate imbalance: it offers away from the expected production, to earn the imbalance price. " +
  "Check that your balance agreement allows this.";
export const UNCONFIRMED = "What was sold is not known for sure, so its money may not be real.";

const NEGLIGIBLE_MWH = 1e-9;

export function dealInWords(volume, [sell, buy, none] = ["Sell", "Buy", "Nothing to trade"]) {
  return Math.abs(volume) < NEGLIGIBLE_MWH ? none : `${volume > 0 ? sell : buy} ${mwh(Math.abs(volume))}`;
}

export const tradeInWords = ({ volume_mwh: volume, price }) =>
  dealInWords(volume, ["Sold", "Bought", "Nothing filled"]) +
  (volume !== 0 && price != null ? ` at ${number(price)} EUR/MWh` : "");

/** The prices at which an order trades something else than its volume. */
export function orderLimits({ limit_price: floor, volume_below_limit_mwh: below, volume_mwh: volume, ...order }) {
  const [buys, sells] = [volume < 0 || (floor != null && below < 0), volume > 0];
  return [
    floor != null && small(`below ${number(floor)} EUR/MWh: ${dealInWords(below, ["sell", "buy", "nothing"])}`),
    sells && order.min_sell_price != null && small(`sells at ${number(order.min_sell_price)} EUR/MWh or more`),
    buys && order.max_buy_price != null && small(`buys at ${number(order.max_buy_price)} EUR/MWh or less`),
  ];
}

export const paperBadge = () =>
  badge("Paper trading", "plain", "Production is the area's wind, scaled. No money is real.");
export const simulatedBadge = () => badge("Simulated", "simulated");

export const deliberateBadge = () => badge("Deliberate imbalance", "warn", DELIBERATE);

export const weatherCredit = (credit) =>
  credit &&
  el(
    "p",
    { class: "quiet credit" },
    el("a", { href: credit.url, rel: "noreferrer" }, credit.text),
    ` · ${credit.note}`,
  );

/**
 * A button for one of tasks.js's tasks, or nothing if the key may not do it. A task on no asset needs a key for all.
 * `of` tells a screen reader which row it belongs to.
 */
export function task(text, name, subject = {}, { look, of } = {}) {
  if (!rights.can_write || (!subject.asset && rights.assets !== null)) return null;
  const data = Object.fromEntries(
    Object.entries({ task: name, ...subject }).map(([key, value]) => [`data-${key}`, value]),
  );
  return el(
    "button",
    { type: "button", class: look ?? (of && "slim"), "aria-label": of && `${text} ${of}`, ...data },
    text,
  );
}

/** The tasks that fit one period of the ledger. Once its gate has closed, only the sale can be put right. */
export function periodTasks(
  { id: asset, open_from: firstOpen, markets },
  { start, origin, isSettled, hasTrades },
  more,
) {
  const isOpen = firstOpen ? new Date(start) >= new Date(firstOpen) : !isSettled;
  return [
    isOpen && task("Override", "override", { asset, start }, more),
    isOpen && origin === "override" && task("Lift", "liftOverride", { asset, start }, more),
    markets.length > 0 || hasTrades
      ? task("Enter trade", "enterTrade", { asset, start }, more)
      : (!isOpen || !firstOpen) && task("Enter sale", "enterSold", { asset, start }, more),
  ];
}

export function gain(value, write = (amount) => eur(amount, signed)) {
  const tone = Math.abs(value) < 0.005 ? null : `toned ${value > 0 ? "good" : "bad"}`;
  return el("span", { class: tone }, write(value));
}

/** `max_deviation` becomes "Max deviation". */
export const inWords = (name) => name[0].toUpperCase() + name.slice(1).replaceAll("_", " ");
