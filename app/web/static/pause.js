// Pausing and resuming, always with a reason.

import { assetPath, post } from "./api.js";
import { byId } from "./dom.js";

const PAUSE_EFFECT =
  "No new offer is made until you resume, and a period without one is settled wholly as imbalance. " +
  "Offers already made stand. Settling and learning go on.";

const dialog = byId("control");
byId("control-cancel").onclick = () => dialog.close();

export function offerPauseOfAll(caller, status, onDone) {
  const isAllowed = caller.can_write && caller.assets === null;
  const resumed = "Offers begin again for the gates that are still open. An asset's own pause stays.";
  setUp(byId("pause-all"), isAllowed, status.all_paused, { what: "all", path: "", resumed, onDone });
}

export function offerPauseOfAsset(caller, status, asset, onDone) {
  const resumed = status.all_paused
    ? "This lifts the asset's own pause. It will not bid until all are resumed."
    : "Offers begin again for the gates that are still open.";
  const path = assetPath(asset.id, "/");
  setUp(byId("pause"), caller.can_write, asset.paused, { what: "asset", name: asset.id, path, resumed, onDone });
}

function setUp(control, isAllowed, isPaused, { what, name = "all assets", path, resumed, onDone }) {
  const verb = isPaused ? "Resume" : "Pause";
  control.hidden = !isAllowed;
  control.textContent = `${verb} ${what}`;
  control.classList.toggle("primary", isPaused);
  control.onclick = () => ask(verb, name, isPaused ? resumed : PAUSE_EFFECT, path + verb.toLowerCase(), onDone);
}

function ask(verb, name, effect, path, onDone) {
  const [form, confirm, fault] = [dialog.querySelector("form"), byId("control-confirm"), byId("control-fault")];
  byId("control-title").textContent = `${verb} ${name}?`;
  byId("control-effect").textContent = effect;
  confirm.textContent = verb;
  fault.textContent = "";
  form.reset();
  form.onsubmit = async (event) => {
    event.preventDefault();
    confirm.disabled = true;
    try {
      await post(path, { reason: byId("reason").value.trim() });
      dialog.close();
    } catch (error) {
      fault.textContent = error.status === 0 ? `${error.message} It may or may not have taken effect.` : error.message;
    }
    confirm.disabled = false;
    onDone();
  };
  dialog.showModal();
}
