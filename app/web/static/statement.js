// A month's statement: the service's own printable page, with the ways to take it along.

import { download, getText } from "./api.js";
import { button, byId, empty, fill, notice } from "./dom.js";
import { clock, danishDay, date } from "./format.js";
import { linkTo } from "./view.js";

let shown = null;

export const thisMonth = () => danishDay(clock.now).slice(0, 7);
const inWords = (month) => date(`${month}-01`, { month: "long", year: "numeric" });

function moved(month, step) {
  const first = new Date(`${month}-01`);
  first.setUTCMonth(first.getUTCMonth() + step);
  return first.toISOString().slice(0, 7);
}

byId("print").onclick = () => print();

/** It is read once for each visit, so that it holds still while it is checked. */
export async function drawStatement(asked, simulated, isCurrent) {
  if (!asked) shown = null;
  const month = /^\d{4}-(0[1-9]|1[0-2])$/.test(asked) ? asked : thisMonth();
  if (!asked || month === shown) return;
  const turn = (step) => linkTo({ statement: moved(month, step) });
  fill(
    byId("months"),
    button(`‹ ${inWords(moved(month, -1))}`, turn(-1)),
    button(`${inWords(moved(month, 1))} ›`, turn(1)),
  );
  fill(byId("statement-fault"));
  fill(byId("statement-page"), empty("Adding up…"));
  for (const control of document.querySelectorAll("[data-statement]")) {
    const kind = control.dataset.statement;
    const name = `${simulated ? "simulated_" : ""}statement_${month}.${kind}`;
    control.onclick = () => download(`statement.${kind}`, { month }, name).catch(showFault);
  }
  try {
    const html = await getText("statement.html", { month });
    if (!isCurrent()) return;
    // Without its head, whose inline style this page's policy forbids.
    const page = new DOMParser().parseFromString(html.slice(html.indexOf("<article")), "text/html");
    byId("statement-page").replaceChildren(page.querySelector(".statement"));
    shown = month;
  } catch (error) {
    if (!isCurrent()) return;
    fill(byId("statement-page"));
    showFault(error);
  }
}

const showFault = (error) =>
  fill(byId("statement-fault"), notice("bad", `The statement could not be read. ${error.message}`));
