// Signing in and out.

import { get, key } from "./api.js";
import { byId, fill, notice } from "./dom.js";

const KEY_WAS_REFUSED = "windbid.refused";
const RETRY_MS = 5000;

/** What the caller may do: nothing until `signIn` has resolved. */
export const rights = { can_write: false, assets: [] };

/** Learn the caller's rights, after a sign-in if the service has a key. */
export async function signIn() {
  const isLocked = document.body.dataset.locked === "true";
  if (!isLocked) key.forget();
  let caller = !isLocked || key.get() ? await identify() : null;
  if (!caller) {
    key.forget();
    caller = await askForKey();
  }
  // Loading the page again leaves nothing of the key's data in it.
  const signOut = () => {
    key.forget();
    location.reload();
  };
  addEventListener("unauthorized", () => {
    sessionStorage.setItem(KEY_WAS_REFUSED, "yes");
    signOut();
  });
  if (key.get()) {
    byId("caller").textContent = `Key: ${caller.name}${caller.can_write ? "" : " (read-only)"}`;
    byId("sign-out").hidden = false;
    byId("sign-out").onclick = () => {
      history.replaceState(null, "", location.pathname); // the next key may not be for this asset
      signOut();
    };
  }
  Object.assign(rights, caller);
}

/** Resolve to null if the key is refused, and wait while the service is down. */
async function identify() {
  for (;;) {
    try {
      const caller = await get("caller");
      fill(byId("trouble"));
      return caller;
    } catch (error) {
      if (error.status === 401) return null;
      fill(byId("trouble"), notice("bad", `${error.message} Trying again.`));
      await new Promise((resolve) => setTimeout(resolve, RETRY_MS));
    }
  }
}

function askForKey() {
  const [form, field, fault] = ["sign-in", "key", "sign-in-fault"].map(byId);
  if (sessionStorage.getItem(KEY_WAS_REFUSED)) fault.textContent = "The service now asks for another key.";
  sessionStorage.removeItem(KEY_WAS_REFUSED);
  form.hidden = false;
  field.focus();
  return new Promise((resolve) => {
    form.onsubmit = async (event) => {
      event.preventDefault();
      key.set(field.value.trim());
      try {
        resolve(await get("caller"));
        form.reset();
        form.hidden = true;
      } catch (error) {
        key.forget();
        fault.textContent = error.message;
        field.select();
      }
    };
  });
}
