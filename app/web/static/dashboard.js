// Signs in, then keeps the page in step with the service and with the address.

import { get } from "./api.js";
import { drawAsset } from "./asset.js";
import { byId, el, fill, notice } from "./dom.js";
import { clock } from "./format.js";
import { drawOffer } from "./offer.js";
import { drawOverview, drawUnknown } from "./overview.js";
import { drawPortfolio, forgetPositions } from "./portfolio.js";
import { signIn } from "./session.js";
import { drawStatement, thisMonth } from "./statement.js";
import { takeTasks } from "./tasks.js";
import { go, linkTo, linkToAsset, view } from "./view.js";

const PAGE_ASSETS = 10;
const REFRESH_MS = 15_000;
const SIMULATED_REFRESH_MS = 2000;
const STORED_ZONE = "windbid.zone";

let round = 0;
let timer = null;
let status = null;
let chosenId = null;
let shownId = null;

async function refresh() {
  const mine = ++round;
  const isCurrent = () => mine === round;
  clearTimeout(timer);
  try {
    const answer = await get("status", { cursor: view().after, limit: PAGE_ASSETS });
    if (isCurrent()) await draw(answer, isCurrent);
  } catch (error) {
    if (isCurrent()) drawTrouble(error);
  }
  if (!isCurrent()) return;
  byId("loading").hidden = true;
  timer = setTimeout(refresh, status?.simulated && !document.hidden ? SIMULATED_REFRESH_MS : REFRESH_MS);
}

async function draw(answer, isCurrent) {
  status = answer;
  clock.now = status.now;
  const firstChoice = status.assets.find((asset) => asset.offer) ?? status.assets[0];
  chosenId = view().asset ?? firstChoice?.id;
  // From here on the address names the asset, so that every link on the page does too.
  if (chosenId && !view().asset) history.replaceState(null, "", linkTo({ ...view(), asset: chosenId }));
  fill(byId("trouble"));
  byId("loading").hidden = true;
  drawNavigation();
  byId("board").classList.remove("outdated");
  drawOverview(status, chosenId);
  if (!chosenId) byId("asset").hidden = true;
  await Promise.all([
    drawStatement(view().statement, status.simulated, isCurrent),
    !view().statement && drawPortfolio(status, isCurrent),
    !view().statement && drawChosen(isCurrent),
  ]);
}

function drawNavigation() {
  const isStatement = Boolean(view().statement);
  const link = (text, href, isHere) => el("a", { href, "aria-current": isHere && "page" }, text);
  fill(
    byId("pages"),
    link("Desk", linkTo({}), !isStatement),
    link("Statement", linkTo({ statement: thisMonth() }), isStatement),
  );
  byId("board").hidden = isStatement;
  byId("statement").hidden = !isStatement;
}

async function drawChosen(isCurrent) {
  const id = chosenId;
  if (!id) return fill(byId("asset-fault"));
  try {
    const asset = status.assets.find((each) => each.id === id) ?? (await get("status", { asset: id })).assets[0];
    if (!asset) throw new Error("There is no such asset, or it is archived.");
    const { simulated } = status;
    const onShown = () => (shownId = id);
    await Promise.all([drawAsset(asset, { simulated, isCurrent, onShown }), drawOffer(asset, simulated, isCurrent)]);
    if (isCurrent()) fill(byId("asset-fault"));
  } catch (error) {
    if (!isCurrent()) return;
    byId("asset").hidden = shownId !== id;
    const lack = shownId === id ? "is not up to date below" : "cannot be shown";
    fill(byId("asset-fault"), notice("bad", `The asset ${id} ${lack}. ${error.message} `, startAgain()));
  }
}

function drawTrouble(error) {
  const advice = error.status === 422 ? startAgain() : "Trying again.";
  fill(byId("trouble"), notice("bad", `${error.message} `, advice));
  byId("board").classList.add("outdated");
  if (status) drawUnknown(status.now);
}

const startAgain = () => el("a", { href: "./" }, "Start again");

async function onNavigation() {
  const before = chosenId;
  fill(byId("download-fault"));
  await refresh();
  if (chosenId === before || view().offer || byId("asset").hidden) return;
  const heading = byId("asset-name");
  heading.focus({ preventScroll: true });
  if (heading.getBoundingClientRect().top > 0.7 * innerHeight) heading.scrollIntoView();
}

const zone = byId("zone");
zone.value = localStorage.getItem(STORED_ZONE) === "UTC" ? "UTC" : clock.zone;
clock.zone = zone.value;
zone.onchange = () => {
  clock.zone = zone.value;
  localStorage.setItem(STORED_ZONE, zone.value);
  if (status) refresh();
};
byId("find").onsubmit = (event) => {
  event.preventDefault();
  go(linkToAsset(byId("find-id").value.trim()));
};

await signIn();
takeTasks();
byId("loading").hidden = false;
addEventListener("hashchange", onNavigation);
addEventListener("changed", () => {
  forgetPositions();
  refresh();
});
document.addEventListener("visibilitychange", () => document.hidden || refresh());
refresh();
