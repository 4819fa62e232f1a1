// The one dialog in which things are changed: fill in, see before and after, confirm.
// A refresh never draws it, so nothing that is typed can be lost to one.

import { byId, el, fill, notice, table } from "./dom.js";

const DONE_SHOWN_MS = 8000;
const STALE = 412;

const dialog = byId("control");
let doneTimer = null;

export const isAsking = () => dialog.open;

/**
 * `review(values)` resolves to what the user sees before confirming. Without it there is only one step.
 * `submit(values)` resolves to a sentence on what was done. Without it the form only shows something.
 * `onChange(form, name)` runs at the start, with no name, and after each change of a field.
 */
export function ask({
  title,
  intro,
  body,
  verb,
  review,
  submit,
  onChange,
  onRefusal,
  isGrave = false,
  leave = "Cancel",
}) {
  const [inputs, outcome] = [
    el("div", {}, intro && el("p", { class: "intro" }, intro), body),
    el("div", { tabindex: -1 }),
  ];
  const fields = Object.fromEntries([...inputs.querySelectorAll(".field")].map(({ field }) => [field.name, field]));
  const fault = el("p", { class: "fault", role: "alert" });
  const [next, back, cancel] = [{}, { type: "button" }, { type: "button" }].map((more) => el("button", more));
  const buttons = el("div", { class: "buttons" }, next, back, cancel);
  const node = el(
    "form",
    { novalidate: "" },
    el("h2", { id: "control-title" }, title),
    inputs,
    outcome,
    fault,
    buttons,
  );
  const form = {
    fields,
    values: () => readAll(fields).values,
    soundValues,
    attempt,
    advance: () => node.requestSubmit(),
  };
  let reviewed = null;
  let isBusy = false;

  function show(values, shown) {
    reviewed = values;
    inputs.hidden = Boolean(reviewed);
    outcome.hidden = back.hidden = !reviewed;
    fill(outcome, shown);
    const isLast = Boolean(reviewed) || !review;
    next.textContent = isLast ? verb : "Review";
    next.className = isLast && isGrave ? "primary grave" : "primary";
    if (reviewed) outcome.focus(); // not the button, or a held Enter would confirm unread
  }

  /** Return the values, or mark those that cannot be read and return null. */
  function soundValues() {
    const { values, faults } = readAll(fields);
    fault.textContent = "";
    markFaults(fields, faults);
    return Object.keys(faults).length === 0 ? values : null;
  }

  /** Do something for the form, and put a refusal beside the field that it names. */
  async function attempt(work) {
    try {
      await work();
    } catch (error) {
      if (error.status !== 0) show(null);
      onRefusal?.(form, error);
      applyConditions(fields);
      const { named, rest } = sortFaults(error, fields);
      markFaults(fields, named);
      fault.textContent = rest;
    }
  }

  async function finish(values) {
    try {
      announce(await submit(values));
      if (node.isConnected) dialog.close();
    } catch (error) {
      if (error.status === 0) error.message += " It may or may not have taken effect.";
      if (!dialog.open || !node.isConnected) announce(`${title}: ${error.message}`, "bad");
      throw error;
    } finally {
      dispatchEvent(new Event("changed"));
    }
  }

  node.onsubmit = async (event) => {
    event.preventDefault();
    if (isBusy || !submit) return;
    const values = soundValues();
    if (!values) return;
    setBusy(true);
    await attempt(async () => (reviewed || !review ? finish(reviewed ?? values) : show(values, await review(values))));
    setBusy(false);
  };
  const setBusy = (state) => {
    isBusy = back.disabled = state;
    node.setAttribute("aria-busy", state);
  };
  node.onchange = ({ target }) => {
    applyConditions(fields);
    attempt(() => onChange?.(form, target.name));
  };
  node.oninput = ({ target }) => fields[target.name] && mark(fields[target.name], "");
  back.textContent = "Back";
  back.onclick = () => {
    show(null);
    next.focus();
  };
  cancel.textContent = leave;
  next.hidden = !submit;
  cancel.onclick = () => dialog.close();

  show(null);
  applyConditions(fields);
  dialog.replaceChildren(node);
  if (!dialog.open) dialog.showModal();
  attempt(() => onChange?.(form, null));
  return form;
}

function readAll(fields) {
  const [values, faults] = [{}, {}];
  for (const { name, node, read } of Object.values(fields)) {
    try {
      if (!node.hidden) values[name] = read();
    } catch (error) {
      faults[name] = error.message;
    }
  }
  return { values, faults };
}

function applyConditions(fields) {
  // Twice, since a field that has just appeared may decide on another.
  for (let pass = 0; pass < 2; pass++) {
    const { values } = readAll(fields);
    for (const { node, when } of Object.values(fields)) node.hidden = !when(values);
  }
}

/** Share a refusal out among the fields. It reads "field: cause; field: cause", or else names its field in passing. */
function sortFaults(error, fields) {
  if (error.status === STALE && !fields.id)
    return { named: {}, rest: "Someone has just changed this asset. Review again." };
  const isShown = (name) => Object.hasOwn(fields, name) && !fields[name].node.hidden;
  const inWords = (text) => {
    const said = text.replace(/\b[a-z]+(_[a-z]+)+\b/g, (name) => (isShown(name) ? `“${fields[name].label}”` : name));
    return said[0].toUpperCase() + said.slice(1) + (said.endsWith(".") ? "" : ".");
  };
  const [named, rest] = [{}, []];
  for (const part of error.message.split(/; (?=[a-z_][\w.]*: )/)) {
    const [, path = "", cause = part] = part.match(/^([a-z_][\w.]*): (.+)/s) ?? [];
    const inPassing = error.status === 422 ? cause.match(/\w+/g) : [];
    const name = [path.split(".").at(-1), path.split(".")[0], error.field, ...inPassing].find(isShown);
    if (name) named[name] ??= inWords(cause);
    else rest.push(inWords(path === "body" ? cause : part));
  }
  return { named, rest: rest.join(" ") };
}

function markFaults(fields, faults) {
  for (const field of Object.values(fields)) mark(field, faults[field.name] ?? "");
  Object.values(fields)
    .find(({ name }) => faults[name])
    ?.control.focus();
}

function mark({ node, control, fault }, message) {
  fault.textContent = message;
  control.setAttribute("aria-invalid", Boolean(message));
  if (message && node.closest("details")) node.closest("details").open = true;
}

export function announce(sentence, tone = "good") {
  fill(byId("done"), notice(tone, sentence));
  clearTimeout(doneTimer);
  doneTimer = setTimeout(() => fill(byId("done")), DONE_SHOWN_MS * (tone === "good" ? 1 : 4));
}

/** Each row is what changes, its words before, and its words after. */
export function beforeAndAfter(rows, what = "") {
  const columns = [
    { head: what, cell: ([name]) => name },
    { head: "Before", number: true, cell: ([, before]) => before },
    { head: "After", number: true, cell: ([, before, after]) => (before === after ? after : el("strong", {}, after)) },
  ];
  return table("Before and after", columns, rows);
}
