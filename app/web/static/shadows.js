// Trying another strategy beside an asset's own, and handing the bidding over to it.

import { assetPath, get, getTerms, send } from "./api.js";
import { el, notice, quiet } from "./dom.js";
import { amount, choice, grid, reason, text } from "./fields.js";
import { ask, beforeAndAfter } from "./form.js";
import { count, mwh, signed, when } from "./format.js";
import { DELIBERATE, VERDICTS } from "./labels.js";

const SUMMARIES = {
  olnv: "The paper's learner: a linear rule that steps against each period's imbalance cost.",
  forecast: "Offers the forecast as it is.",
  mean: "Offers the expected production, learned from the forecast and recent readings.",
  quantile: "Offers above or below the expected production, by which imbalance has lately cost more.",
  nowcast: "The same, from the newest balancing activations. It is made for quarter-hours.",
  tilt: "Leans away from the expected production, to earn the imbalance price.",
};

const labelOf = (settings) => settings.label ?? settings.name;

export async function addShadow({ asset }) {
  const [terms, { items }] = await Promise.all([get(assetPath(asset)), get("strategies")]);
  const byName = new Map(items.map((each) => [each.name, each]));
  const running = [terms.strategy, ...terms.shadows].map(labelOf);
  const unused = items.filter(({ name }) => !running.includes(name) && name !== "forecast");
  const canLean = ({ name }) => byName.get(name).max_tilt_pct != null;
  const leanHint = "Above 0 this is deliberate imbalance.";
  ask({
    title: `Add a shadow to ${asset}`,
    intro:
      "A shadow learns and is scored beside the asset's strategy. Its offers are never sent, so it moves no money.",
    body: grid(
      choice({
        name: "name",
        label: "Strategy",
        options: items.map(({ name }) => [name, name]),
        value: unused[0]?.name,
        wide: true,
      }),
      text({ name: "label", label: "Label", hint: "To tell two of one strategy apart." }),
      amount({ name: "max_tilt_pct", label: "Largest lean", unit: "% of capacity", when: canLean, hint: leanHint }),
    ),
    verb: "Add shadow",
    onChange({ fields, values }, changed) {
      if (![null, "name"].includes(changed)) return;
      const { name, max_tilt_pct: lean } = byName.get(values().name);
      fields.name.help.textContent = Object.hasOwn(SUMMARIES, name) ? SUMMARIES[name] : "From a plug-in.";
      fields.max_tilt_pct.control.value = lean ?? "";
    },
    async submit(values) {
      const shadow = Object.fromEntries(Object.entries(values).filter(([, value]) => value != null));
      const [{ strategy, shadows }, headers] = await getTerms(asset);
      if ([strategy, ...shadows].map(labelOf).includes(labelOf(shadow))) {
        throw new Error(`label: ${asset} already runs ${labelOf(shadow)}. Give this one another label`);
      }
      await send("PATCH", assetPath(asset), { body: { shadows: [...shadows, shadow] }, headers });
      return `Added the shadow ${labelOf(shadow)}. The scoreboard compares it as periods settle.`;
    },
  });
}

export function removeShadow({ asset, strategy }) {
  ask({
    title: `Remove the shadow ${strategy}?`,
    intro: "What it has learned is lost. Its past scores stay.",
    body: grid(reason()),
    verb: "Remove shadow",
    isGrave: true,
    async submit(query) {
      const [{ shadows }, headers] = await getTerms(asset);
      const body = { shadows: shadows.filter((each) => labelOf(each) !== strategy) };
      await send("PATCH", assetPath(asset), { body, query, headers });
      return `Removed the shadow ${strategy}.`;
    },
  });
}

export async function promote({ asset, strategy }) {
  const [{ strategies: scores, stand_in_note: standInNote }, model, preview] = await Promise.all([
    get(assetPath(asset, "/scoreboard")),
    get(assetPath(asset, "/model")),
    get(assetPath(asset, "/preview")).catch(() => null), // an asset without a gate has no next period
  ]);
  const row = (name, wordsOf) => [name, wordsOf(model.strategy), wordsOf(strategy)];
  const standIn = (label) => (scores[label].stand_in_price ? " at a stand-in price" : "");
  const rows = [
    row("Strategy", String),
    preview?.strategy &&
      row(`Offer for ${when(preview.delivery_start)}`, (label) => mwh(preview.candidates_mwh[label])),
    row("Scored on", (label) => count(scores[label].days, "day")),
    row("Gain, EUR/MWh", (label) => signed(scores[label].gain_eur_per_mwh) + standIn(label)),
    row("Against the forecast", (label) => VERDICTS[scores[label].verdict][0]),
  ];
  ask({
    title: `Promote ${strategy} on ${asset}?`,
    intro: [
      el("strong", {}, strategy),
      ` takes over the bidding, and ${model.strategy} becomes a shadow. Both keep what they have learned.`,
    ],
    body: [
      beforeAndAfter(rows.filter(Boolean)),
      quiet("Each is scored over all the time that it has run. Offers whose gates are still open are made again."),
      scores[strategy].deliberate_imbalance && notice("warn", DELIBERATE),
      model.awaiting_warm_up.includes(strategy) && notice("warn", `${strategy} has not been warmed up yet.`),
      scores[strategy].verdict !== "better" && notice("warn", scores[strategy].evidence),
      scores[strategy].stand_in_price && notice("warn", standInNote),
      grid(reason()),
    ],
    verb: "Promote",
    async submit(values) {
      await send("POST", assetPath(asset, "/promote"), { body: { strategy, ...values } });
      return `${strategy} now bids for ${asset}.`;
    },
  });
}
