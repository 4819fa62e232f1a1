// Adding a farm, changing its terms, archiving it and bringing it back.

import { assetPath, get, getTerms, Refusal, rehearse, send } from "./api.js";
import { connectionCheck } from "./connections.js";
import { el, fill, notice, quiet, table } from "./dom.js";
import { choice, grid, reason, text } from "./fields.js";
import { ask, beforeAndAfter } from "./form.js";
import { ACTIVITIES, task } from "./labels.js";
import { followTerms, NEW_FARM, termFields, termInWords } from "./terms.js";
import { go, linkToAsset } from "./view.js";

const ID = /^[A-Za-z0-9][A-Za-z0-9._-]{0,63}$/;
const TAKEN = 412;
const MOST_ARCHIVED = 1000;
const OFFERS_WHEN_ARCHIVED =
  "An offer that has reached the webhook stays sold. To withdraw it, first override it with 0 and see that delivered. " +
  "An offer that is still to be sent is dropped.";

const refuse = (field, cause) => new Refusal(`${field}: ${cause}`, 422);
const isSame = (one, other) => JSON.stringify(one ?? null) === JSON.stringify(other ?? null);

export function addFarm() {
  const hint = "Such as west-coast. It cannot be changed.";
  // A field that is hidden or empty takes the service's default. No limit is a choice, and is said.
  const bodyOf = (values) =>
    Object.fromEntries(Object.entries(values).filter(([name, value]) => value != null || name === "max_deviation_pct"));
  const create = (values) => ["PUT", assetPath(values.id), { body: bodyOf(values), headers: { "If-None-Match": "*" } }];
  const check = connectionCheck(
    () => form,
    (values) => ({ body: bodyOf(values) }),
  );
  const form = ask({
    title: "Add a farm",
    body: termFields(NEW_FARM, { name: text({ name: "id", label: "Name", required: true, hint }), check }),
    verb: "Add farm",
    onChange: followTerms,
    async review(values) {
      if (!ID.test(values.id))
        throw refuse("id", "Use up to 64 of A-Z, a-z, 0-9, '.', '_' and '-', such as west-coast");
      await rehearse(...create(values)).catch(blameName);
      const columns = [
        { head: "Term", cell: (name) => form.fields[name].label },
        { head: values.id, number: true, cell: (name) => termInWords(form.fields[name], values[name]) },
      ];
      const names = Object.keys(values).filter(
        (name) => name !== "id" && values[name] != null && values[name] !== false && values[name].length !== 0,
      );
      return [table("The new farm", columns, names), whatFollows(values)];
    },
    async submit(values) {
      await send(...create(values)).catch(blameName);
      go(linkToAsset(values.id));
      return `Added ${values.id}.`;
    },
  });
}

function blameName(error) {
  throw error.status === TAKEN ? refuse("id", "An asset of this name exists, or is archived") : error;
}

function whatFollows({ autonomous, send_offers: sends, production, gate, markets, latitude, nordpool_portfolio }) {
  if (!autonomous) return quiet("It offers only when a caller asks, or when you set an offer by hand.");
  const where = sends ? "and its offers go to the webhook, if one is set" : "and its offers are sent nowhere";
  return [
    nordpool_portfolio && production === "metered"
      ? notice("warn", `Windbid begins to bid for it at once, and places its auction orders in ${nordpool_portfolio}.`)
      : notice(sends ? "warn" : "plain", `Windbid begins to bid for it at once, ${where}.`),
    production === "metered" &&
      (gate === "day_ahead" || ["day_ahead", "ida1"].includes(markets[0])) &&
      latitude == null &&
      notice("warn", "The auction closes before Energinet's forecast comes. Give coordinates, or upload a forecast."),
  ];
}

export async function editFarm({ asset }) {
  const [opened] = await getTerms(asset);
  const patchOf = ({ reason: _, ...values }) =>
    Object.fromEntries(Object.entries(values).filter(([name, value]) => !isSame(value, untouched[name])));
  const check = connectionCheck(
    () => form,
    (values) => ({ body: patchOf(values), query: { asset } }),
  );
  let request = null;
  const form = ask({
    title: `Edit ${asset}`,
    body: [termFields(opened, { check }), grid(reason())],
    verb: "Save changes",
    onChange: followTerms,
    // Only what the user changed is sent, and it is shown against the terms as they are now.
    async review(values) {
      const changed = Object.keys(patchOf(values));
      if (changed.length === 0) throw new Error("Nothing has been changed.");
      const [before, headers] = await getTerms(asset);
      request = { body: patchOf(values), query: { reason: values.reason }, headers };
      const after = await rehearse("PATCH", assetPath(asset), request);
      const rows = changed.map((name) => {
        const field = form.fields[name];
        return [field.label, termInWords(field, before[name]), termInWords(field, after[name])];
      });
      return [
        beforeAndAfter(rows, "Term"),
        quiet("Offers whose gates are still open are made again. Settled money stays."),
        changed.includes("production") &&
          notice("warn", "Its gain and scoreboard will leave out the money of the kind that it trades now."),
      ];
    },
    async submit() {
      await send("PATCH", assetPath(asset), request);
      return `Changed ${asset}.`;
    },
  });
  const untouched = { ...opened, ...form.values() };
}

export async function archiveFarm({ asset }) {
  const [[terms, headers], status] = await Promise.all([getTerms(asset), get("status", { asset })]);
  const { outcome } = await rehearse("DELETE", assetPath(asset), { headers });
  const isKept = outcome === "archived";
  ask({
    title: `${isKept ? "Archive" : "Delete"} ${asset}?`,
    intro: isKept
      ? "It stops bidding and leaves the lists. Its open periods still settle, and its money stays in every statement. " +
        "You can bring it back."
      : "It has no history, so nothing of it is kept.",
    body: [
      beforeAndAfter([["State", ACTIVITIES[status.assets[0].activity][0], isKept ? "Archived" : "Gone"]]),
      isKept && terms.send_offers && notice("warn", OFFERS_WHEN_ARCHIVED),
      grid(reason()),
    ],
    verb: isKept ? "Archive" : "Delete",
    isGrave: true,
    async submit(query) {
      const done = await send("DELETE", assetPath(asset), { query, headers });
      go(linkToAsset(null));
      return `${done.outcome === "archived" ? "Archived" : "Deleted"} ${asset}.`;
    },
  });
}

export async function bringBack() {
  const { items } = await get("assets", { archived: true, limit: MOST_ARCHIVED });
  if (items.length === 0) throw new Error("No asset is archived.");
  const lastReadings = el("p", { class: "intro" });
  ask({
    title: "Bring back an archived asset",
    body: [
      lastReadings,
      grid(choice({ name: "asset", label: "Asset", options: items.map(({ id }) => [id, id]), wide: true }), reason()),
    ],
    verb: "Bring back",
    onChange({ values }) {
      const upload = task("upload its readings", "upload", { asset: values().asset }, { look: "link" });
      fill(lastReadings, "To settle its last periods and leave it archived, ", upload, ".");
    },
    review({ asset }) {
      const { autonomous } = items.find(({ id }) => id === asset);
      return beforeAndAfter([
        [el("strong", {}, asset), "Archived", autonomous ? "Bidding, unless paused" : "On request"],
      ]);
    },
    async submit({ asset, ...body }) {
      await send("POST", assetPath(asset, "/unarchive"), { body });
      go(linkToAsset(asset));
      return `Brought back ${asset}.`;
    },
  });
}
