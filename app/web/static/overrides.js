// One period by hand: overriding its offer, lifting that, and entering what was really sold.

import { assetPath, get, offerPath, send } from "./api.js";
import { el, notice, quiet } from "./dom.js";
import { amount, choice, day, grid, reason } from "./fields.js";
import { ask, beforeAndAfter } from "./form.js";
import { clock, danishDay, dateAndTime, DAY_MS, dayAfter, iso, MINUTE_MS, mwh, number, when } from "./format.js";
import { dealInWords, MARKETS } from "./labels.js";

const REACH_MS = 2 * DAY_MS;
const MOST_PERIODS = 1000;

const offersOf = async (asset, from, to) =>
  (await get(assetPath(asset, "/offers"), { from, to, limit: MOST_PERIODS })).items;

export async function override({ asset, start }) {
  const [terms, status] = await Promise.all([get(assetPath(asset)), get("status", { asset })]);
  const [minutes, hasMarkets] = [terms.period_minutes, terms.markets.length > 0];
  const stepMs = minutes * MINUTE_MS;
  const firstMs = Date.parse(status.assets[0].open_from) || (Math.floor(Date.parse(status.now) / stepMs) + 1) * stepMs;
  const open = Array.from({ length: REACH_MS / stepMs }, (_, index) => iso(firstMs + index * stepMs));
  const offers = new Map((await offersOf(asset, open[0])).map((line) => [line.delivery_start, line.offer_mwh]));
  const starts = start && !open.includes(start) ? [start, ...open] : open;
  const options = starts.map((each) => [each, when(each) + (offers.has(each) ? ` · ${mwh(offers.get(each))}` : "")]);
  ask({
    title: `Override an offer of ${asset}`,
    intro: hasMarkets
      ? "This sets the target in the markets that are still open, until you lift it. Each order trades up or down to it."
      : "The scheduler leaves this offer alone until you lift the override.",
    body: grid(
      choice({ name: "delivery_start", label: "Delivery from", options, value: start }),
      amount({
        name: "offer_mwh",
        label: hasMarkets ? "Target" : "Offer",
        unit: `MWh in ${minutes} minutes`,
        required: true,
      }),
      reason({ required: true }),
    ),
    verb: "Override",
    async review({ delivery_start: chosen, offer_mwh: offer }) {
      const preview = await get(assetPath(asset, "/preview"), { delivery_start: chosen });
      const before = preview.standing_mwh == null ? "None yet" : mwh(preview.standing_mwh);
      return [
        beforeAndAfter([[dateAndTime(chosen), before, mwh(offer)]], hasMarkets ? "Target for" : "Offer for"),
        preview.market &&
          el(
            "p",
            {},
            `The position is ${mwh(preview.position_mwh)}. ${MARKETS[preview.market]} is next: `,
            el("strong", {}, dealInWords(offer - preview.position_mwh)),
            ".",
          ),
        preview.strategy &&
          quiet(
            `The forecast is ${mwh(preview.forecast_mwh)}, and ${preview.strategy} would offer ${mwh(preview.offer_mwh)}.`,
          ),
      ];
    },
    async submit({ delivery_start: chosen, ...body }) {
      const made = await send("POST", offerPath(asset, chosen, "/override"), { body });
      return `The offer for ${when(chosen)} is now ${mwh(made.offer_mwh)}.`;
    },
  });
}

export async function liftOverride({ asset, start }) {
  const preview = await get(assetPath(asset, "/preview"), { delivery_start: start });
  ask({
    title: `Lift the override of ${asset}?`,
    intro: "The strategy offers for this period again, from what it knows now.",
    body: [
      beforeAndAfter([[dateAndTime(start), mwh(preview.standing_mwh), mwh(preview.offer_mwh)]], "Offer for"),
      preview.warnings.map((text) => notice("warn", text)),
      grid(reason({ required: true })),
    ],
    verb: "Lift override",
    async submit({ reason: why }) {
      const made = await send("POST", offerPath(asset, start, "/override"), { body: { offer_mwh: null, reason: why } });
      return `The offer for ${when(start)} is now ${mwh(made.offer_mwh)}.`;
    },
  });
}

export async function enterSold({ asset, start }) {
  const { open_from: next, offer: newest } = (await get("status", { asset })).assets[0];
  if (!start && !newest) throw new Error(`${asset} has offered nothing yet.`);
  const lastClosed = next && newest?.delivery_start >= next ? Date.parse(next) - 1 : newest?.delivery_start;
  const kept = "If empty, it stays as it is.";
  let request = null;

  async function listPeriods({ fields, values }, changed) {
    const chosen = values().day;
    if (![null, "day"].includes(changed)) return;
    const lines = chosen ? await offersOf(asset, chosen, dayAfter(chosen)) : [];
    if (chosen !== values().day) return;
    const options = lines.map((line) => [line.delivery_start, `${when(line.delivery_start)} · ${mwh(line.offer_mwh)}`]);
    const closed = lines.filter((line) => !next || line.delivery_start < next);
    fields.delivery_start.offer(options, changed ? null : (start ?? closed.at(-1)?.delivery_start));
    fields.delivery_start.help.textContent = lines.length ? "" : "The ledger has no period on that day.";
  }

  ask({
    title: `Enter what ${asset} sold`,
    intro:
      "An order may fill in part. Money and imbalance follow what you enter here. What the model learns does not change.",
    body: grid(
      day({ name: "day", label: "Danish day", value: danishDay(start ?? lastClosed ?? clock.now), required: true }),
      choice({ name: "delivery_start", label: "Delivery from", required: true }),
      amount({ name: "sold_mwh", label: "Sold", unit: "MWh", hint: kept }),
      amount({ name: "forward_price", label: "Traded price", unit: "EUR/MWh", signed: true, hint: kept }),
    ),
    verb: "Save sale",
    onChange: listPeriods,
    async review({ day: _, ...given }) {
      if (given.sold_mwh == null && given.forward_price == null)
        throw new Error("sold_mwh: Give this, a price or both");
      const before = await get(offerPath(asset, given.delivery_start));
      request = { body: { asset, ...given, correction: true } };
      const after = await send("POST", "settle/preview", request);
      const money = (value) => (value == null ? "Not settled" : `${number(value)} EUR`);
      const rows = [
        ["Offered", mwh(before.offer_mwh), mwh(after.offer_mwh)],
        ["Sold", mwh(before.sold_mwh), mwh(after.sold_mwh)],
        ["Revenue", money(before.revenue_eur), money(after.revenue_eur)],
        ["Imbalance cost", money(before.deviation_cost_eur), money(after.deviation_cost_eur)],
      ];
      return [
        beforeAndAfter(rows, dateAndTime(given.delivery_start)),
        given.forward_price != null && quiet(`Traded at ${number(given.forward_price)} EUR/MWh.`),
        before.settled_at &&
          notice("warn", "This period is settled. Saving restates its money, and is recorded as a correction."),
      ];
    },
    async submit({ delivery_start: chosen }) {
      return `${mwh((await send("POST", "settle", request)).sold_mwh)} is sold for ${when(chosen)}.`;
    },
  });
}
