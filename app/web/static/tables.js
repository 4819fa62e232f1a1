// An asset's tables: its scoreboard, its periods and the actions taken on it.

import { badge, button, el, empty, gauge, notice, quiet, small, table } from "./dom.js";
import { count, danishDay, date, dateAndTime, days, energy, number, signed, when } from "./format.js";
import {
  deliberateBadge,
  gain,
  inWords,
  paperBadge,
  periodTasks,
  STATUSES,
  task,
  UNCONFIRMED,
  VERDICTS,
} from "./labels.js";
import { linkTo, view } from "./view.js";

const PAGE_ROWS = 12;
const ROLES = {
  traded: "what was really sold, with pauses and missed gates",
  own: "the asset's strategy",
  shadow: "shadow: scored, never sent",
  former: "no longer running",
};
const FORECASTS = {
  used: "The one that the offers rested on",
  given: "Given by the caller",
  own: "Uploaded",
  weather: "From the weather",
  area: "The area's, scaled",
  reading: "The newest reading",
};

const heading = (title, note, ...more) =>
  el("div", { class: "heading" }, el("div", {}, el("h3", {}, title), quiet(note)), more);

export function scoreboard(board, review, label) {
  const scores = Object.entries(board.strategies).map(([name, score]) => ({ name, ...score }));
  const reach = Math.max(0, ...scores.flatMap((score) => score.gain_interval_eur_per_mwh ?? []).map(Math.abs));
  const interval = (ends, decimals) => ends && `${signed(ends[0], decimals)} to ${signed(ends[1], decimals)}`;
  const columns = [
    {
      head: "Strategy",
      cell: ({ name, role, deliberate_imbalance: isDeliberate }) => [
        el("strong", {}, role === "traded" ? "As traded" : name),
        isDeliberate && [" ", deliberateBadge()],
        small(ROLES[role]),
      ],
    },
    {
      head: "Gain",
      number: true,
      cell: (score) => [
        score.periods ? gain(score.gain_eur) : "–",
        small(`in ${count(score.days, "day")}`),
        score.stand_in_price && small("at a stand-in price", "warn"),
      ],
    },
    {
      head: "Gain, EUR/MWh",
      number: true,
      cell: (score) => [signed(score.gain_eur_per_mwh), small(interval(score.gain_interval_eur_per_mwh, 2))],
    },
    {
      head: "95% interval",
      cell: ({ gain_interval_eur_per_mwh: ends, verdict }) =>
        ends ? gauge(...ends, reach, VERDICTS[verdict][1]) : "–",
    },
    {
      head: "Penalty cost cut, %",
      number: true,
      cell: (score) => [signed(score.improvement_pct, 1), small(interval(score.improvement_interval_pct, 1))],
    },
    { head: "Verdict", cell: (score) => [badge(...VERDICTS[score.verdict]), small(score.evidence)] },
    { head: "", number: true, cell: (score) => score.role === "shadow" && shadowTasks(board.asset, score.name) },
  ];
  const note = `${label}Against offering the forecast · ${review ? `${days(review)} · ` : ""}valued at ${board.valued_at}`;
  return [
    heading("Scoreboard", note, task("Add a shadow", "addShadow", { asset: board.asset })),
    table("Scoreboard", columns, scores, { stacks: true }),
    board.stand_in_price && notice("warn", board.stand_in_note),
  ];
}

function shadowTasks(asset, strategy) {
  const more = { of: strategy };
  const tasks = [
    task("Promote", "promote", { asset, strategy }, more),
    task("Remove", "removeShadow", { asset, strategy }, more),
  ];
  return el("div", { class: "buttons" }, tasks);
}

export function forecastTable(errors, label) {
  const columns = [
    { head: "Forecast", cell: ({ source }) => FORECASTS[source] ?? source },
    { head: "Periods", number: true, minor: true, cell: (error) => number(error.periods, 0) },
    { head: "Mean error", number: true, cell: (error) => number(error.mae_pct, 1) },
    { head: "Root mean square", number: true, cell: (error) => number(error.rmse_pct, 1) },
    { head: "Bias", number: true, cell: (error) => signed(error.bias_pct, 1) },
  ];
  return [
    heading("Forecast error by source", `${label}Percent of capacity, over at most the span's last 30 days`),
    table("Forecast errors", columns, errors, { rowClass: ({ source }) => source === "used" && "sum" }),
  ];
}

/** A period opens its offer; a day or month opens its own span. */
export function linkToPoint({ start, end }, grain) {
  if (grain === "period") return linkTo({ offer: start });
  const lastDay = danishDay(new Date(end) - 1);
  return linkTo({ span: grain, until: lastDay, page: null });
}

export function pointTable(asset, { points, grain }, label) {
  const pages = Math.ceil(points.length / PAGE_ROWS);
  const page = Math.max(Math.min(Number.parseInt(view().page, 10) || 1, pages), 1);
  const rows = points.toReversed().slice((page - 1) * PAGE_ROWS, page * PAGE_ROWS);
  const names = {
    period: dateAndTime,
    day: (start) => date(danishDay(start)),
    month: (start) => date(danishDay(start), { month: "long", year: "numeric" }),
  };
  const columns = [
    {
      head: grain === "period" ? "Delivery from" : `Danish ${grain}`,
      cell: (point) => el("a", { href: linkToPoint(point, grain) }, names[grain](point.start)),
    },
    ...(grain === "period"
      ? [{ head: "Offer, MWh", number: true, minor: true, cell: (point) => energy(point.offer_mwh) }]
      : []),
    { head: "Sold, MWh", number: true, cell: (point) => energy(point.sold_mwh) },
    { head: "Forecast, MWh", number: true, minor: true, cell: (point) => energy(point.forecast_mwh) },
    { head: "Produced, MWh", number: true, minor: true, cell: (point) => energy(point.production_mwh) },
    { head: "Price, EUR/MWh", number: true, minor: true, cell: (point) => number(point.forward_price) },
    { head: "Gain, EUR", number: true, cell: (point) => gain(point.gain_eur, signed) },
    {
      head: "State",
      cell: (point) => [
        pointState(point),
        point.origin === "override" && [" ", badge("By hand", "plain")],
        point.paper === !asset.paper && [" ", point.paper ? paperBadge() : badge("Real money", "warn")],
      ],
    },
  ];
  const tasks = ({ start, origin, gain_eur: gainEur }) =>
    el(
      "div",
      { class: "buttons" },
      periodTasks(asset, { start, origin, isSettled: gainEur != null }, { of: `for ${when(start)}` }),
    );
  if (grain === "period") columns.push({ head: "", number: true, minor: true, cell: tasks });
  const turns = [
    button("Newer", page > 1 && linkTo({ page: page - 1 })),
    button("Older", page < pages && linkTo({ page: page + 1 })),
  ];
  const note = grain === "period" ? "Open one to see what it knew, and what moved it." : "Open one to see its parts.";
  return [
    heading(
      grain === "period" ? "Offers" : `Settled offers by ${grain}`,
      label + note,
      pages > 1 &&
        el("nav", { class: "buttons", "aria-label": "Pages of offers" }, quiet(`Page ${page} of ${pages}`), turns),
    ),
    rows.length ? table("Offers", columns, rows) : empty("No periods in this span."),
  ];
}

function pointState({ status, gain_eur: gainEur, unsold_periods: unsold, unconfirmed_periods: unconfirmed }) {
  if (status && status !== "offered") return badge(...STATUSES[status]);
  if (status && unsold) return badge("Not sold", "bad");
  if (status && unconfirmed) return badge("Unconfirmed", "warn", UNCONFIRMED);
  if (gainEur == null) return "Not settled";
  if (!unsold && !unconfirmed) return "Settled";
  return [
    unsold > 0 && badge(`${unsold} unsold`, "warn"),
    unconfirmed > 0 && badge(`${unconfirmed} unconfirmed`, "warn", UNCONFIRMED),
  ];
}

export function actionTable({ items }) {
  const columns = [
    { head: "When", cell: (action) => when(action.at) },
    { head: "Action", cell: ({ kind, asset }) => inWords(kind) + (asset ? "" : " (whole service)") },
    { head: "By", cell: (action) => action.actor },
    { head: "Reason", cell: (action) => action.reason ?? "–" },
  ];
  return [el("h3", {}, "Recent actions"), table("Recent actions", columns, items, { stacks: true })];
}
