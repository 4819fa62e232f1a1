// Pausing and resuming, always with a reason.

import { assetPath, get, send } from "./api.js";
import { grid, reason } from "./fields.js";
import { ask, beforeAndAfter } from "./form.js";

const PAUSE_EFFECT =
  "No new offer is made until you resume, and a period without one is settled wholly as imbalance. " +
  "Offers that have been delivered stand. Settling and learning go on.";
const RESUME_EFFECT = "Offers begin again for the gates that are still open.";

/** Without an asset, these act on all. */
export const pause = ({ asset }) => askToSet("Pause", asset, PAUSE_EFFECT);

export async function resume({ asset }) {
  if (!asset) return askToSet("Resume", asset, `${RESUME_EFFECT} An asset's own pause stays.`);
  const { all_paused: isHeld } = await get("status", { asset });
  askToSet(
    "Resume",
    asset,
    isHeld ? "This lifts the asset's own pause. It will not bid until all are resumed." : RESUME_EFFECT,
  );
}

function askToSet(verb, asset, intro) {
  const [name, states] = [asset ?? "all assets", verb === "Pause" ? ["Off", "On"] : ["On", "Off"]];
  ask({
    title: `${verb} ${name}?`,
    intro,
    body: [
      beforeAndAfter([[asset ? "Its own pause" : "The general pause", ...states]]),
      grid(reason({ required: true })),
    ],
    verb,
    async submit(body) {
      await send("POST", (asset ? assetPath(asset, "/") : "") + verb.toLowerCase(), { body });
      return `${verb}d ${name}.`;
    },
  });
}
