// An asset's outages: the list of those to come, and entering, changing and removing them.

import { assetPath, get, rehearse, send } from "./api.js";
import { el, notice, quiet, table } from "./dom.js";
import { amount, choice, file, grid, reason, span, text, ZONES } from "./fields.js";
import { ask, beforeAndAfter } from "./form.js";
import { clock, count, dateAndTime, mwh, when } from "./format.js";
import { task } from "./labels.js";

const LISTED = 12;

const COLUMNS = [
  { head: "From", cell: ({ start }) => when(start) },
  { head: "Until", cell: ({ end }) => when(end) },
  { head: "Can run, MW", number: true, cell: (outage) => String(outage.available_mw) },
];

export function outageTable(asset, outages) {
  const tasks = ({ id, start }) =>
    el(
      "div",
      { class: "buttons" },
      task("Change", "enterOutage", { asset, outage: id }, { of: `the outage from ${when(start)}` }),
      task("Remove", "removeOutage", { asset, outage: id }, { of: `the outage from ${when(start)}` }),
    );
  return [
    el("h3", {}, "Outages, now and to come"),
    table("Outages", [...COLUMNS, { head: "", number: true, cell: tasks }], outages.slice(0, LISTED), { stacks: true }),
    andMore(outages, "outage"),
  ];
}

const andMore = (all, noun) => all.length > LISTED && quiet(`And ${count(all.length - LISTED, `later ${noun}`)}.`);
const pathOf = (asset, outage) => assetPath(asset, outage ? `/outages/${encodeURIComponent(outage)}` : "/outages");
const inWords = ({ start, end, available_mw: mw }) => `${mw} MW from ${dateAndTime(start)} until ${dateAndTime(end)}`;

async function find(asset, id) {
  const found = (await get(pathOf(asset))).items.find((outage) => outage.id === id);
  if (!found) throw new Error("That outage has been removed.");
  return found;
}

function effect({ changed_offers: offers, warnings }) {
  const rows = offers
    .slice(0, LISTED)
    .map((offer) => [when(offer.delivery_start), mwh(offer.from_mwh), mwh(offer.to_mwh)]);
  return [
    rows.length > 0
      ? beforeAndAfter(rows, "Offer for")
      : quiet("No open offer changes. Later offers keep to what can run."),
    andMore(offers, "offer"),
    warnings.map((text) => notice("warn", text)),
  ];
}

const changedOffers = ({ changed_offers: offers }) =>
  offers.length ? ` ${count(offers.length, "offer")} changed.` : "";

/** With `outage`, change that one. */
export async function enterOutage({ asset, outage }) {
  const before = outage ? await find(asset, outage) : null;
  const request = ({ zone, ...body }) => [outage ? "PATCH" : "POST", pathOf(asset, outage), { body }];
  const hint = "0 if the whole farm is out.";
  ask({
    title: outage ? `Change an outage of ${asset}` : `Enter an outage for ${asset}`,
    intro: !outage && [
      "For a whole plan of them, ",
      task("upload a file of outages", "uploadOutages", { asset }, { look: "link" }),
      ".",
    ],
    body: grid(
      span(before ?? {}),
      amount({
        name: "available_mw",
        label: "Can still run",
        unit: "MW",
        value: before?.available_mw ?? 0,
        required: true,
        hint,
      }),
      reason(),
    ),
    verb: "Save outage",
    async review(values) {
      const after = await rehearse(...request(values));
      return [before && quiet(`Before: ${inWords(before)}.`), el("p", {}, `${inWords(after)}.`), effect(after)];
    },
    submit: async (values) => `Saved the outage.${changedOffers(await send(...request(values)))}`,
  });
}

export async function removeOutage({ asset, outage }) {
  const removed = await rehearse("DELETE", pathOf(asset, outage));
  ask({
    title: `Remove an outage of ${asset}?`,
    intro: `${inWords(removed)}.`,
    body: [effect(removed), grid(reason())],
    verb: "Remove outage",
    submit: async (query) =>
      `Removed the outage.${changedOffers(await send("DELETE", pathOf(asset, outage), { query }))}`,
  });
}

export function uploadOutages({ asset }) {
  const request = ({ file: body, ...query }) => ["POST", assetPath(asset, "/outages/file"), { body, query }];
  const orders = [
    [null, "As the dates show"],
    ["dmy", "Day first"],
    ["mdy", "Month first"],
  ];
  ask({
    title: `Upload outages for ${asset}`,
    body: grid(
      file({
        name: "file",
        label: "File",
        hint: "CSV or Excel, with the columns start, end and perhaps available_mw.",
      }),
      choice({ name: "timezone", label: "Times without an offset are in", options: ZONES, value: clock.zone }),
      choice({ name: "date_order", label: "Dates", options: orders }),
      text({ name: "columns", label: "Column of power", hint: "Only if asked. Such as unavailable_mw=Reduction." }),
      reason(),
    ),
    verb: "Save outages",
    async review(values) {
      const found = await rehearse(...request(values));
      return [
        el("p", {}, `The file has ${count(found.items.length, "outage")}, of which ${found.added} not on record.`),
        table("Outages in the file", COLUMNS, found.items.slice(0, LISTED)),
        andMore(found.items, "outage"),
        effect(found),
      ];
    },
    async submit(values) {
      const done = await send(...request(values));
      return `Saved ${count(done.added, "outage")}.${changedOffers(done)}`;
    },
  });
}
