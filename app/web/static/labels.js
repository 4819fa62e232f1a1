// The words and marks that several parts of the page share.

import { badge, el } from "./dom.js";
import { eur, signed } from "./format.js";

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
export const UNCONFIRMED = "The offer is not known to have reached anyone, so its money may not be real.";

export const paperBadge = () => badge("Paper trading", "plain", "Production is the area's wind, scaled. No money is real.");
export const simulatedBadge = () => badge("Simulated", "simulated");

export function gain(value, write = (amount) => eur(amount, signed)) {
  const tone = Math.abs(value) < 0.005 ? null : `toned ${value > 0 ? "good" : "bad"}`;
  return el("span", { class: tone }, write(value));
}

/** `max_deviation` becomes "Max deviation". */
export const inWords = (name) => name[0].toUpperCase() + name.slice(1).replaceAll("_", " ");
