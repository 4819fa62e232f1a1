// A farm's own file: what would be stored, how to read it, and storing it.

import { assetPath, rehearse, send } from "./api.js";
import { el, fact, notice, quiet, table } from "./dom.js";
import { amount, choice, file, flag, fold, grid, text, words, ZONES } from "./fields.js";
import { announce, ask, isAsking } from "./form.js";
import { count, dateAndTime, energy, number } from "./format.js";
import { uploadTrades } from "./trades.js";

const COLUMNS = {
  time: "Time",
  production_mwh: "Production",
  forecast_mwh: "Forecast",
  sold_mwh: "Sold",
  forward_price: "Traded price",
};
const LEFT_OUT = "(left out)";
const STANDS_FOR_A_CHOICE = /(^|=)(NAME|VALUE|COLUMN)$/;
const CONFLICT = 409;
const FOUND = [null, "As found"];

const holdsTrades = (columns) =>
  [/^(trade|deal)?[ _]?id$/i, /^(marke[td]|auction)$/i].every((name) =>
    columns.some(({ heading }) => name.test(heading)),
  );

function readingFields() {
  const pick = (name, label, ...options) => choice({ name, label, options: [FOUND, ...options] });
  const column = (ours) => pick(`column_${ours}`, `${COLUMNS[ours]} column`);
  return [
    fold(
      "Columns and units",
      ["time", "production_mwh", "forecast_mwh"].map(column),
      pick("unit", "Unit", ["mwh", "MWh"], ["kwh", "kWh"], ["mw", "MW, mean power"], ["kw", "kW, mean power"]),
      pick("timezone", "Times without an offset are in", ...ZONES),
      pick("date_order", "Dates", ["dmy", "Day first"], ["mdy", "Month first"]),
    ),
    fold(
      "Less usual",
      ["sold_mwh", "forward_price"].map(column),
      pick("time_marks", "A row's time is its period's", ["start", "Start"], ["end", "End"]),
      amount({ name: "period_minutes", label: "Each row covers", unit: "minutes" }),
      pick("cumulative", "Production is", ["false", "Each period's own"], ["true", "A running total"]),
      pick("decimal", "Decimal mark", ["point", "Point"], ["comma", "Comma"]),
      pick("sum_by", "Sum the rows of each"),
      text({ name: "where", label: "Only rows with", hint: "Such as Turbine=T1." }),
      text({ name: "exclude", label: "Leave out rows with", hint: "Such as Turbine=T3, Turbine=T7." }),
      words({ name: "missing", label: "No value is written as", hint: "Such as -9999." }),
      text({ name: "sheet", label: "Worksheet" }),
      text({ name: "encoding", label: "Text encoding" }),
    ),
  ];
}

function requestOf(asset, { file: body, ...options }) {
  const query = { columns: [] };
  for (const [name, value] of Object.entries(options)) {
    if (value == null || value === false) continue;
    if (name.startsWith("column_"))
      query.columns.push(`${name.slice("column_".length)}=${value === LEFT_OUT ? "" : value}`);
    else query[name] = name === "exclude" ? value.split(/,(?=[^,]+=)/) : value;
  }
  return ["POST", assetPath(asset, "/data/file"), { body, query }];
}

function offerColumns({ fields }, columns) {
  const headings = columns.map(({ heading, sample }) => [heading, sample ? `${heading} (${sample})` : heading]);
  for (const name of [...Object.keys(COLUMNS).map((ours) => `column_${ours}`), "sum_by"]) {
    const more = ["column_time", "sum_by"].includes(name) ? [] : [[LEFT_OUT, "Leave it out"]];
    fields[name].offer([FOUND, ...headings, ...more], fields[name].read());
  }
}

/** Put the service's suggestions in the fields that the user has left open. */
function suggest(fields, { columns = [], ...options }) {
  const pairs = [columns]
    .flat()
    .map((pair) => pair.match(/^(.*?)=(.*)$/s))
    .map(([, ours, theirs]) => [`column_${ours}`, theirs || LEFT_OUT]);
  for (const [name, value] of [...Object.entries(options), ...pairs]) {
    if (fields[name]?.control.value !== "") continue;
    const { control, help, node } = fields[name];
    control.value = STANDS_FOR_A_CHOICE.test(value) ? "" : value;
    if (control.selectedIndex === -1) control.selectedIndex = 0;
    help.textContent = control.value ? "Suggested. Review to try it." : "Choose this.";
    node.closest("details").open = true;
  }
}

/** `files` are those that were dropped, if any. */
export function upload({ asset, files }) {
  let isContradicted = false;
  const hint = "Meter readings, forecasts or sales, as CSV or Excel. Nothing is stored until you confirm.";
  const form = ask({
    title: `Upload a file for ${asset}`,
    body: [
      grid(
        file({ name: "file", label: "File", value: files, hint }),
        flag({
          name: "correction",
          label: "Replace what is on record, and restate its money",
          when: () => isContradicted,
        }),
      ),
      readingFields(),
    ],
    verb: "Store",
    onChange(changed, name) {
      if (name === "file") {
        isContradicted = changed.fields.correction.control.checked = false;
        offerColumns(changed, []);
        // What suited the last file, such as its unit, could misread this one.
        for (const { control, node } of Object.values(changed.fields)) if (node.closest("details")) control.value = "";
      }
      if ([null, "file"].includes(name) && changed.values().file) changed.advance();
    },
    onRefusal({ fields }, error) {
      isContradicted ||= error.status === CONFLICT;
      error.message = error.message.replace(/ \(--[^)]*\)/g, ""); // the command's flags
      if (!error.body?.choice) return;
      // Its volumes would otherwise be suggested as meter readings.
      if (holdsTrades(error.body.choice.columns)) return uploadTrades({ asset, files: fields.file.control.files });
      offerColumns(form, error.body.choice.columns);
      suggest(fields, error.body.choice.options);
      fields.unit.node.closest("details").open = true;
    },
    async review(values) {
      const intake = await rehearse(...requestOf(asset, values));
      offerColumns(form, intake.file.columns);
      return account(values.file.name, intake);
    },
    submit: async (values) => `Stored ${news(await send(...requestOf(asset, values)))}.`,
  });
}

function news({ readings, forecasts, trades }) {
  const parts = Object.entries({ reading: readings, forecast: forecasts, sale: trades }).filter(
    ([, total]) => total > 0,
  );
  return parts.map(([noun, total]) => count(total, noun)).join(" and ") || "nothing new";
}

function account(name, intake) {
  const { layout, used, units, totals_mwh: totals, gaps, first, end, periods, timezone } = intake.file;
  const columns = [
    { head: "Read as", cell: (ours) => COLUMNS[ours] },
    { head: "From the column", cell: (ours) => used[ours] + (units[ours] ? `, in ${units[ours]}` : "") },
    { head: "Total, MWh", number: true, cell: (ours) => energy(totals[ours]) },
    { head: "Gaps", number: true, cell: (ours) => number(gaps[ours], 0) },
  ];
  return [
    el("p", {}, el("strong", {}, name), ` would store ${news(intake)}.`),
    quiet(
      `${count(periods, "period")} from ${dateAndTime(first)} until ${dateAndTime(end)}. `,
      layout && `Its layout is ${layout}. `,
      timezone && `Its times are read in ${timezone}.`,
    ),
    table(
      "What the file holds",
      columns,
      Object.keys(COLUMNS).filter((ours) => ours in used),
    ),
    el(
      "dl",
      { class: "facts" },
      fact("Periods it settles", number(intake.settled, 0)),
      fact("Periods it restates", number(intake.corrected, 0)),
    ),
    intake.warnings.map((warning) => notice("warn", warning)),
    quiet("If this is not what the file says, go back and choose its columns and units."),
  ];
}

/** A file can be dropped on whatever has `data-drop`. Elsewhere the browser would leave the page to show it. */
export function takeDrops() {
  const targetOf = (event) => (isAsking() ? null : event.target.closest?.("[data-drop]"));
  const isOurs = (event) => event.dataTransfer.types.includes("Files") && event.target.type !== "file";
  const light = (target) => {
    for (const lit of document.querySelectorAll(".dropping")) if (lit !== target) lit.classList.remove("dropping");
    target?.classList.add("dropping");
  };
  addEventListener("dragover", (event) => {
    if (!isOurs(event)) return;
    event.preventDefault();
    event.dataTransfer.dropEffect = targetOf(event) ? "copy" : "none";
    light(targetOf(event));
  });
  addEventListener("dragleave", (event) => event.relatedTarget || light(null));
  addEventListener("drop", (event) => {
    if (!isOurs(event)) return;
    event.preventDefault();
    light(null);
    const [target, { files }] = [targetOf(event), event.dataTransfer];
    if (target && files.length > 1) announce("Drop one file at a time.", "bad");
    else if (target) upload({ asset: target.dataset.drop, files });
  });
}
