// An asset's terms as a form. The few that every farm needs come first, and the rest are folded away.

import { quiet } from "./dom.js";
import { amount, choice, flag, fold, grid, several, text, words } from "./fields.js";
import { MARKETS } from "./labels.js";

export const NEW_FARM = {
  area: "DK1",
  technology: "onshore",
  period_minutes: 60,
  gate: "rolling",
  production: "metered",
  autonomous: true,
  send_offers: true,
  gate_minutes: 60,
  settlement: "single_price",
  imbalance_fee_eur_per_mwh: 0,
  max_deviation_pct: 10,
};

const CHOICES = {
  area: [
    ["DK1", "DK1, west"],
    ["DK2", "DK2, east"],
  ],
  technology: [
    ["onshore", "Onshore"],
    ["offshore", "Offshore"],
  ],
  period_minutes: [
    [60, "Hours"],
    [30, "Half-hours"],
    [15, "Quarter-hours"],
    [5, "Five minutes"],
  ],
  gate: [
    ["rolling", "Intraday, period by period"],
    ["day_ahead", "The day-ahead auction"],
  ],
  markets: Object.entries(MARKETS),
  production: [
    ["metered", "Its own meter"],
    ["area", "On paper: the area's wind"],
  ],
  settlement: [
    ["single_price", "Single price, as today"],
    ["two_price", "Two prices, as until 2021"],
  ],
};

const hasMarkets = ({ markets = [] }) => markets.length > 0;
const hasRollingGate = (values) =>
  hasMarkets(values) ? values.markets.includes("continuous") : values.gate === "rolling";

/** `name` is the field for a new farm's name, and `check` the button that tries its connections. */
export function termFields(terms, { name: nameField, check }) {
  const term = (make, name, label, more = {}) =>
    make({ name, label, value: terms[name], options: CHOICES[name], ...more });
  const limit = (name, label, more) => term(amount, name, label, { placeholder: "None", ...more });
  return [
    grid(
      nameField,
      term(amount, "capacity_mw", "Capacity", { unit: "MW", required: true }),
      term(choice, "area", "Price area"),
      term(choice, "technology", "Turbines"),
      term(choice, "gate", "Sells in", { when: (values) => !hasMarkets(values) }),
      term(choice, "period_minutes", "Periods", { hint: "Fixed once the farm has history." }),
      term(choice, "production", "Production"),
      term(several, "markets", "Markets", {
        hint: "To trade the whole day: it sells in the first, and corrects in the others.",
      }),
      limit("max_intraday_spread_eur_per_mwh", "Widest intraday spread", {
        unit: "EUR/MWh",
        wide: true,
        hint: "Advised, since the auctions are thin. A correction buys at most this far above the day-ahead price, and sells at most this far below.",
        when: ({ markets = [] }) => markets.some((market) => market !== "day_ahead"),
      }),
      term(text, "nordpool_portfolio", "Portfolio at Nord Pool", {
        wide: true,
        hint: "For a member: Windbid places the auction orders there itself. Leave it empty to use the webhook.",
        when: ({ markets = [] }) => markets.some((market) => market !== "continuous"),
      }),
      term(flag, "autonomous", "Windbid bids for it", { hint: "Otherwise it offers only when asked." }),
      term(flag, "send_offers", "Send its offers to the webhook"),
    ),
    fold(
      "Weather and meter",
      term(amount, "latitude", "Latitude", { unit: "degrees north", signed: true }),
      term(amount, "longitude", "Longitude", { unit: "degrees east", signed: true }),
      quiet(
        "With these, Windbid forecasts the farm from Open-Meteo's weather. ",
        "Open-Meteo's free service is for non-commercial use only. For trading, set WINDBID_WEATHER_API_KEY.",
      ),
      term(words, "metering_points", "Metering points", {
        wide: true,
        hint: "18 digits each. Windbid reads them from Eloverblik and sums them.",
      }),
      check,
    ),
    fold(
      "Limits",
      limit("max_deviation_pct", "Furthest from the forecast", { unit: "% of capacity" }),
      limit("daily_loss_limit_eur", "Daily loss limit", {
        unit: "EUR",
        hint: "Past it, the forecast is offered for the day.",
      }),
      limit("lot_mw", "Lot size", { unit: "MW" }),
      limit("price_floor_eur_per_mwh", "Price floor", {
        unit: "EUR/MWh",
        signed: true,
        hint: "Below it nothing is sold, and the advice is to stop.",
      }),
      term(flag, "stop_on_imbalance", "Advise on the expected imbalance price", {
        hint: "It needs a price floor. Otherwise the day-ahead price decides.",
      }),
    ),
    fold(
      "Gate and settlement",
      limit("gate_minutes", "Gate before delivery", { unit: "minutes", when: hasRollingGate }),
      term(choice, "settlement", "Imbalance rule"),
      term(amount, "imbalance_fee_eur_per_mwh", "Imbalance fee", { unit: "EUR/MWh", required: true }),
      term(amount, "meter_delay_hours", "Readings come after", { unit: "hours", placeholder: "The usual" }),
    ),
  ];
}

/** Move the fields whose sound value follows from another, in sight of the user. */
export function followTerms({ fields, values }, name) {
  const { autonomous, production, max_deviation_pct: deviation } = values();
  if (name === "autonomous" || name === "production")
    fields.send_offers.control.checked = autonomous && production === "metered";
  if (name === "autonomous" && autonomous && deviation === null)
    fields.max_deviation_pct.control.value = NEW_FARM.max_deviation_pct;
}

export function termInWords({ name, unit }, value) {
  if (value == null || value.length === 0) return "None";
  if (typeof value === "boolean") return value ? "Yes" : "No";
  if (Array.isArray(value)) return value.map((each) => (name === "markets" ? MARKETS[each] : each)).join(", ");
  return (
    CHOICES[name]?.find(([each]) => each === value)[1] ??
    `${value}${unit && !unit.startsWith("%") ? " " : ""}${unit ?? ""}`
  );
}
