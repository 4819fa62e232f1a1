// Trying a farm's outside services from its form, before anything is saved.

import { send } from "./api.js";
import { badge, el, fill, quiet } from "./dom.js";

const OUTCOMES = {
  works: ["Works", "good"],
  warning: ["Warning", "warn"],
  failed: ["Failed", "bad"],
  skipped: ["Skipped", "plain"],
};

/** A button and its findings, for the form that `formOf()` gives. `requestOf` makes a request of its values. */
export function connectionCheck(formOf, requestOf) {
  const button = el("button", { type: "button" }, "Check connections");
  const findings = el("div", { id: "connections", "aria-live": "polite" });
  const line = ({ name, outcome, message }) =>
    el("p", {}, badge(...OUTCOMES[outcome]), " ", el("strong", {}, name), ` ${message}`);
  let latest = null;
  button.onclick = async () => {
    const { soundValues, attempt } = formOf();
    const values = soundValues();
    if (!values) return;
    const request = (latest = requestOf(values));
    fill(findings, quiet("Checking. This can take a minute…"));
    let items = [];
    await attempt(async () => ({ items } = await send("POST", "connections/check", request)));
    if (request === latest) fill(findings, items.map(line));
  };
  return el("div", {}, button, findings);
}
