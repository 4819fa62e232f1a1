// What stands at Nord Pool, and withdrawing it.

import { send } from "./api.js";
import { badge, byId, el, fill, small, table } from "./dom.js";
import { grid, reason } from "./fields.js";
import { ask } from "./form.js";
import { mwh, when } from "./format.js";
import { MARKETS, task } from "./labels.js";

const STATES = {
  waiting: ["Not placed yet", "plain"],
  placed: ["Placed", "good"],
  unconfirmed: ["Not read back", "warn"],
  failing: ["Failing", "bad"],
  withdrawn: ["Withdrawn", "warn"],
  awaiting_result: ["Awaiting result", "plain"],
  traded: ["Traded", "good"],
  cancelled: ["Auction cancelled", "warn"],
  not_placed: ["Not placed", "warn"],
};

const stateOf = ({ state, fault, caution, difference }) => [
  badge(...STATES[state]),
  [fault, caution, difference].filter(Boolean).map((note) => el("div", {}, small(note, "bad"))),
];

const COLUMNS = [
  {
    head: "Portfolio",
    cell: ({ portfolio, area, environment }) => [`${portfolio}, ${area} `, environment === "test" && badge("Test", "warn")],
  },
  { head: "Auction", cell: ({ market }) => MARKETS[market] },
  { head: "Gate", cell: ({ gate_closes: gate }) => when(gate) },
  { head: "Sells up to", number: true, cell: (order) => mwh(order.sells_mwh) },
  { head: "Buys up to", number: true, cell: (order) => mwh(order.buys_mwh) },
  { head: "State", cell: stateOf },
];

export function drawExchange(orders) {
  byId("exchange").hidden = orders.length === 0;
  if (orders.length === 0) return;
  fill(byId("exchange-tasks"), task("Withdraw all orders", "withdraw"));
  fill(byId("exchange-orders"), table("Orders at Nord Pool", COLUMNS, orders.toReversed(), { stacks: true }));
}

export function withdraw() {
  ask({
    title: "Withdraw all orders?",
    intro:
      "This pauses all assets, and takes every open order off Nord Pool. Trades stand. " +
      "Resuming places the orders again, if their gates are still open.",
    body: [grid(reason({ required: true }))],
    verb: "Pause and withdraw",
    isGrave: true,
    async submit(body) {
      const { confirmed, warnings } = await send("POST", "withdraw", { body });
      if (!confirmed) throw new Error(["Paused, but not confirmed.", ...warnings].join(" "));
      return ["Paused. Nord Pool holds no open order of Windbid's.", ...warnings].join(" ");
    },
  });
}
