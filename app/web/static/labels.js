// The words and marks that several parts of the page share.

import { badge, el } from "./dom.js";
import { eur, signed } from "./format.js";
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
export function periodTasks({ id: asset, next_delivery_start: firstOpen }, { start, origin, isSettled }, more) {
  const isOpen = firstOpen ? new Date(start) >= new Date(firstOpen) : !isSettled;
  return [
    isOpen && task("Override", "override", { asset, start }, more),
    isOpen && origin === "override" && task("Lift", "liftOverride", { asset, start }, more),
    (!isOpen || !firstOpen) && task("Enter sale", "enterSold", { asset, start }, more),
  ];
}

export function gain(value, write = (amount) => eur(amount, signed)) {
  const tone = Math.abs(value) < 0.005 ? null : `toned ${value > 0 ? "good" : "bad"}`;
  return el("span", { class: tone }, write(value));
}

/** `max_deviation` becomes "Max deviation". */
export const inWords = (name) => name[0].toUpperCase() + name.slice(1).replaceAll("_", " ");
