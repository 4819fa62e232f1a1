// Entering, uploading and cancelling the trades that a market gave, and previewing an order.

import { assetPath, get, rehearse, send } from "./api.js";
import { el, fact, fill, notice, quiet, small, table } from "./dom.js";
import { amount, choice, day, file, fold, grid, reason, text, ZONES } from "./fields.js";
import { ask, beforeAndAfter } from "./form.js";
import { clock, count, danishDay, dateAndTime, eur, MINUTE_MS, mwh, periodsOf, when } from "./format.js";
import { dealInWords, MARKETS, orderLimits, SOURCES, task, tradeInWords } from "./labels.js";

const LISTED = 12;
const CONFLICT = 409;
const SIDES = [
  [null, "Choose"],
  ["sell", "Sold"],
  ["buy", "Bought"],
  ["none", "Nothing filled"],
];

const pathOf = (asset, trade) => assetPath(asset, trade ? `/trades/${encodeURIComponent(trade)}` : "/trades");
const andMore = (all, noun) => all.length > LISTED && quiet(`And ${count(all.length - LISTED, `more ${noun}`)}.`);
const marketOptions = (markets) => markets.map((market) => [market, MARKETS[market]]);
const spanOf = ({ delivery_start: start, delivery_end: end }) => `${when(start)} to ${when(end)}`;

/** Show what a dry run would move. */
function effect({ changes }) {
  const rows = changes
    .slice(0, LISTED)
    .flatMap(({ delivery_start: start, before, after }) => [
      [`Position, ${when(start)}`, mwh(before.position_mwh), mwh(after.position_mwh)],
      ...(after.revenue_eur == null
        ? []
        : [[`Revenue, ${when(start)}`, eur(before.revenue_eur), eur(after.revenue_eur)]]),
    ]);
  return [rows.length > 0 ? beforeAndAfter(rows) : quiet("No position or revenue moves."), andMore(changes, "period")];
}

/** Try a change, and try it as a correction if its period is settled. Resolve to the request that worked. */
async function tryOut(method, path, { query, body }) {
  try {
    return [{ query, body }, await rehearse(method, path, { query, body })];
  } catch (error) {
    if (error.status !== CONFLICT || !error.field?.endsWith("correction")) throw error;
    const request = { query: { ...query, correction: true }, body };
    return [request, await rehearse(method, path, request)];
  }
}

const restates = ({ query }) =>
  query?.correction && notice("warn", "This restates settled money, and is recorded as a correction.");

/** Fields for a Danish day and one of its periods, and the function that keeps them in step. */
function periodFields(minutes, start) {
  const fields = [
    day({ name: "day", label: "Danish day", value: danishDay(start), required: true }),
    choice({ name: "delivery_start", label: "Delivery from", required: true }),
  ];
  function follow(changed) {
    if (![null, "day"].includes(changed)) return;
    const [{ control }, { offer }] = fields.map(({ field }) => field);
    const starts = control.value && control.validity.valid ? periodsOf(control.value, minutes) : [];
    const options = starts.map((each) => [each, when(each)]);
    offer([[null, "Choose"], ...options], changed ? null : start);
  }
  return [fields, follow];
}

export async function enterTrade({ asset, start, market }) {
  const terms = await get(assetPath(asset));
  const [period, followDay] = periodFields(terms.period_minutes, start ?? clock.now);
  const isFilled = ({ side }) => side !== "none";
  const usual = terms.markets.length ? null : terms.gate === "day_ahead" ? "day_ahead" : "continuous";
  const markets = [[null, "Choose"], ...marketOptions(Object.keys(MARKETS))];
  let request = null;
  const { fields } = ask({
    title: `Enter a trade of ${asset}`,
    intro: [
      `It replaces what was assumed from ${terms.markets.length ? "that market's order" : "the offer"}. You can also `,
      task("upload a file of trades", "uploadTrades", { asset }, { look: "link" }),
      " or ",
      task("cancel a trade", "cancelTrade", { asset }, { look: "link" }),
      ".",
    ],
    body: grid(
      period,
      choice({ name: "market", label: "Market", options: markets, value: market ?? usual, required: true }),
      choice({ name: "side", label: "Side", options: SIDES, required: true }),
      amount({ name: "volume_mwh", label: "Volume", unit: "MWh", required: true, when: isFilled }),
      amount({ name: "price", label: "Price", unit: "EUR/MWh", signed: true, required: true, when: isFilled }),
      text({ name: "id", label: "Trade id", required: true, hint: "The exchange's, so that no file adds it twice." }),
      amount({
        name: "periods",
        label: "Periods",
        unit: `of ${terms.period_minutes} minutes`,
        value: 1,
        required: true,
        hint: "Several share the volume evenly.",
      }),
    ),
    verb: "Save trade",
    onChange: (_, changed) => followDay(changed),
    onRefusal(_, error) {
      error.message = error.message.replace(/^items\.0, the trade .*?['"]: /, "").replace(" Nothing was stored.", "");
      error.field = error.status === CONFLICT ? "id" : error.field?.split(".").at(-1);
      if (error.field === "delivery_end") error.field = "periods";
    },
    async review({ day: _, side, periods, volume_mwh: volume = 0, ...given }) {
      if (volume < 0) throw new Error("volume_mwh: Leave out the minus, and choose the side");
      if (!Number.isInteger(periods) || periods < 1) throw new Error("periods: Give a whole number, 1 or more");
      const end = new Date(Date.parse(given.delivery_start) + periods * terms.period_minutes * MINUTE_MS);
      const item = { ...given, delivery_end: end, volume_mwh: side === "buy" ? -volume : volume };
      let found;
      [request, found] = await tryOut("POST", pathOf(asset), { body: { items: [item] } });
      if (found.added === 0)
        throw new Error(`id: This trade is ${found.items[0].cancelled ? "cancelled" : "on record"} already`);
      return [described(found.items[0]), effect(found), restates(request)];
    },
    async submit() {
      const [saved] = (await send("POST", pathOf(asset), request)).items;
      return `Saved the trade ${saved.id}. ${tradeInWords(saved)}.`;
    },
  });
  Object.values(fields)
    .find(({ control }) => control.value === "")
    .control.focus();
}

const described = (trade) =>
  el(
    "p",
    {},
    el("strong", {}, tradeInWords(trade)),
    small(`${MARKETS[trade.market]} · ${spanOf(trade)} · ${trade.id}`),
  );

/** `files` are those that were chosen already, if any. */
export function uploadTrades({ asset, files }) {
  const hint =
    "CSV or Excel, with the columns id, delivery_start, market, volume_mwh, price and perhaps delivery_end. " +
    "Selling is positive, unless a column side says buy or sell.";
  const pick = (name, label, ...options) => choice({ name, label, options: [[null, "As found"], ...options] });
  const columns = [
    { head: "Trade", cell: (trade) => [trade.id, trade.cancelled && small("cancelled, and stays so", "warn")] },
    { head: "Delivery", cell: spanOf },
    { head: "Market", cell: (trade) => MARKETS[trade.market] },
    { head: "Read as", cell: tradeInWords },
  ];
  let request = null;
  ask({
    title: `Upload trades for ${asset}`,
    body: [
      grid(
        file({ name: "file", label: "File", value: files, hint }),
        choice({ name: "timezone", label: "Times without an offset are in", options: ZONES, value: clock.zone }),
        pick("date_order", "Dates", ["dmy", "Day first"], ["mdy", "Month first"]),
      ),
      fold(
        "Less usual",
        pick("decimal", "Decimal mark", ["point", "Point"], ["comma", "Comma"]),
        text({ name: "sheet", label: "Worksheet" }),
        text({ name: "columns", label: "Other headings", wide: true, hint: "Such as id=Ref; volume_mwh=Qty." }),
      ),
    ],
    verb: "Save trades",
    onRefusal(_, error) {
      error.message = error.message
        .replace(/ \(--[^)]*\)/g, "") // the command's flags
        .replace(/set the option columns to (\S+=NAME)/g, "give $1 under “Less usual”");
      if (error.message.startsWith("the file")) error.field = "file";
    },
    async review({ file: body, columns: headings, ...options }) {
      let found;
      const query = { ...options, columns: headings?.split(";").filter((pair) => pair.trim()) };
      [request, found] = await tryOut("POST", pathOf(asset), { body, query });
      return [
        el("p", {}, el("strong", {}, body.name), ` has ${count(found.items.length, "trade")}: ${found.added} new.`),
        restates(request),
        table("Trades in the file", columns, found.items.slice(0, LISTED), { stacks: true }),
        andMore(found.items, "trade"),
        effect(found),
      ];
    },
    submit: async () => `Saved ${count((await send("POST", pathOf(asset), request)).added, "trade")}.`,
  });
}

/** Without `trade`, ask for its id first. */
export async function cancelTrade({ asset, trade }) {
  let request = null;
  async function review({ id = trade }) {
    let found;
    [request, found] = await tryOut("DELETE", pathOf(asset, id), {});
    return [described(found), effect(found), restates(request)];
  }
  ask({
    title: `Cancel a trade of ${asset}`,
    intro: "It stays on record, and nothing is assumed in its place. Nothing is sent to the exchange.",
    body: [
      trade && (await review({})),
      grid(!trade && text({ name: "id", label: "Trade id", required: true, wide: true }), reason()),
    ],
    verb: "Cancel trade",
    leave: "Keep it",
    isGrave: true,
    review: !trade && review,
    async submit({ id = trade, reason: why }) {
      await send("DELETE", pathOf(asset, id), { query: { ...request.query, reason: why } });
      return `Cancelled the trade ${id}.`;
    },
  });
}

export async function previewOrder({ asset, start, market }) {
  const [terms, status] = await Promise.all([get(assetPath(asset)), get("status", { asset })]);
  const { next_market: nextMarket, next_delivery_start: nextStart } = status.assets[0];
  const [period, followDay] = periodFields(terms.period_minutes, start ?? nextStart ?? clock.now);
  const shown = el("div", { "aria-live": "polite" });
  let round = 0;
  ask({
    title: `Preview an order of ${asset}`,
    intro: "From what is known now. Nothing is stored or sent.",
    body: [
      grid(
        period,
        choice({ name: "market", label: "Market", options: marketOptions(terms.markets), value: market ?? nextMarket }),
        amount({ name: "forecast_mwh", label: "Forecast", unit: "MWh", placeholder: "The newest" }),
      ),
      shown,
    ],
    leave: "Close",
    async onChange({ soundValues }, changed) {
      const mine = ++round;
      followDay(changed);
      fill(shown);
      const { day: _, ...query } = soundValues() ?? {};
      const order = query.delivery_start && (await get(assetPath(asset, "/preview"), query));
      if (order && mine === round) fill(shown, previewed(order));
    },
  });
}

function previewed(order) {
  const figures = [
    fact("Forecast", mwh(order.forecast_mwh), small(SOURCES[order.forecast_source])),
    fact("Target", mwh(order.target_mwh)),
    fact("Position", mwh(order.position_mwh), small("from the other markets")),
  ];
  return [
    el("dl", { class: "facts" }, figures),
    notice("plain", el("strong", {}, dealInWords(order.volume_mwh)), orderLimits(order)),
    order.gate_closes && !order.obstacle && quiet(`The gate closes on ${dateAndTime(order.gate_closes)}.`),
    [order.obstacle, ...order.warnings].map((warning) => warning && notice("warn", warning)),
  ];
}
