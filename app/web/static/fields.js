// The parts of a form. Each field reads its own value, and throws words for the user if it cannot.

import { el } from "./dom.js";
import { clock, DENMARK, timesAt, wallClock, zoneName } from "./format.js";

/** `name` is the API's. `when` tells from the form's other values whether the field applies. */
function field({ name, label, hint, unit, required = false, wide = false, when = () => true }, control, parse) {
  const id = `field-${name}`;
  const fault = el("p", { id: `${id}-fault`, class: "fault" });
  const help = el("small", { id: `${id}-hint` }, hint);
  const caption = el("label", { for: id }, label, unit && el("span", { class: "quiet" }, `, ${unit}`));
  Object.assign(control, { id, name, required });
  control.setAttribute("aria-describedby", `${fault.id} ${help.id}`);
  const isBox = control.type === "checkbox";
  const classes = ["field", isBox && "box", (wide || isBox) && "wide"].filter(Boolean).join(" ");
  const node = el("div", { class: classes }, isBox ? [control, caption] : [caption, control], fault, help);
  const read = (values) => {
    const text = control.value.trim();
    if (control.validity.badInput) throw new Error("This is not complete.");
    if (text === "" && required) throw new Error("This is needed.");
    return text === "" ? null : parse(text, values);
  };
  node.field = { name, label, unit, node, control, fault, help, when, read };
  return node;
}

const input = (type, value, more = {}) => el("input", { type, value, autocomplete: "off", ...more });

export const text = ({ value, ...spec }) =>
  field(spec, input("text", value, { autocapitalize: "none", spellcheck: "false" }), (given) => given);

export const reason = ({ required = false } = {}) =>
  field(
    { name: "reason", label: "Reason, for the record", required, wide: true },
    input("text", null, { maxlength: 500 }),
    String,
  );

/** A list, parted by commas or spaces. */
export const words = ({ value = [], ...spec }) =>
  field(spec, input("text", value.join(", ")), (given) => given.split(/[\s,;]+/).filter(Boolean));

/** A phone's keypad for decimals has no minus, so a `signed` number gets its full keyboard. */
export const amount = ({ value, signed = false, placeholder, ...spec }) =>
  field(spec, input("text", value, { inputmode: !signed && "decimal", placeholder }), parseNumber);

/** Take either decimal mark, since the browser's own number field takes one and may drop the other in silence. */
function parseNumber(given) {
  const plain = given.replace("−", "-").replace(",", ".");
  if (/^-?[1-9]\d{0,2},\d{3}$/.test(given)) throw new Error(`Write ${given.replace(",", "")} or ${plain}.`);
  if (!/^[+-]?(\d+\.?\d*|\.\d+)(e-?\d+)?$/.test(plain)) throw new Error("Write a number, such as 12.5.");
  return Number(plain);
}

export function flag({ value = false, ...spec }) {
  const control = input("checkbox", null, { checked: value && "" });
  return field(spec, control, () => control.checked);
}

/** `options` are pairs of a value and its words. */
export function choice({ options = [], value, ...spec }) {
  const control = el("select", {});
  let values = [];
  const node = field(spec, control, (given) => values.find((each) => String(each) === given));
  node.field.offer = (pairs, chosen) => {
    values = pairs.map(([each]) => each);
    control.replaceChildren(...pairs.map(([each, name]) => el("option", { value: each ?? "" }, name)));
    if (values.includes(chosen)) control.value = chosen ?? "";
  };
  node.field.offer(options, value);
  return node;
}

/** Any number of `options`, as a list of their values. */
export function several({ options, value = [], ...spec }) {
  const boxes = options.map(([each]) =>
    input("checkbox", each, { name: spec.name, checked: value.includes(each) && "" }),
  );
  const labels = boxes.map((box, index) => el("label", {}, box, options[index][1]));
  const control = Object.assign(el("fieldset", { "aria-label": spec.label }, labels), { value: "several" });
  return field({ ...spec, wide: true }, control, () => boxes.filter((box) => box.checked).map((box) => box.value));
}

export const day = ({ value, ...spec }) =>
  field(spec, input("date", value, { min: "1971-01-01", max: "2199-12-31" }), String);

export function file({ value, ...spec }) {
  const control = input("file");
  if (value) control.files = value;
  return field({ ...spec, required: true, wide: true }, control, () => control.files[0]);
}

export const ZONES = [DENMARK, "UTC"].map((name) => [name, zoneName(name)]);

/** Fields for a start and an end, and the zone in which both are typed. */
export function span({ start, end }) {
  const isTwice = (time) => time && timesAt(wallClock(time, clock.zone), clock.zone).length > 1;
  const zone = isTwice(start) || isTwice(end) ? "UTC" : clock.zone;
  const zoneField = choice({ name: "zone", label: "Times are in", options: ZONES, value: zone });
  const time = (name, label, value) => {
    const shown = value && wallClock(value, zone).replace(" ", "T");
    const control = input("datetime-local", shown, { min: "1971-01-01T00:00", max: "2199-12-31T23:59" });
    return field({ name, label, required: true }, control, (given) => parseTime(given, zoneField.field.control.value));
  };
  return [time("start", "From", start), time("end", "Until", end), zoneField];
}

function parseTime(given, zone) {
  const times = timesAt(given.replace("T", " "), zone);
  if (times.length === 0) throw new Error("The clocks skip this time.");
  if (times.length > 1) throw new Error("The clocks show this time twice. Give the times in UTC.");
  return times[0];
}

export const grid = (...parts) => el("div", { class: "fields" }, parts);
export const fold = (title, ...parts) => el("details", { class: "fold" }, el("summary", {}, title), grid(parts));
