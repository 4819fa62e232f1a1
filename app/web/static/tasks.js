// What the buttons do. A button names its task and its subject, so a refresh can change it freely.

import { withdraw } from "./exchange.js";
import { addFarm, archiveFarm, bringBack, editFarm } from "./farm.js";
import { announce } from "./form.js";
import { enterOutage, removeOutage, uploadOutages } from "./outages.js";
import { enterSold, liftOverride, override } from "./overrides.js";
import { pause, resume } from "./pause.js";
import { addShadow, promote, removeShadow } from "./shadows.js";
import { cancelTrade, enterTrade, previewOrder, uploadTrades } from "./trades.js";
import { takeDrops, upload } from "./upload.js";

const TASKS = {
  ...{ addFarm, editFarm, archiveFarm, bringBack, pause, resume, withdraw, upload },
  ...{ enterOutage, removeOutage, uploadOutages, override, liftOverride, enterSold },
  ...{ enterTrade, uploadTrades, cancelTrade, previewOrder },
  ...{ addShadow, removeShadow, promote },
};

let isOpening = false;

export function takeTasks() {
  takeDrops();
  addEventListener("click", async ({ target }) => {
    const { task, ...subject } = target.closest("[data-task]")?.dataset ?? {};
    if (!task || isOpening) return;
    isOpening = true; // a second click must not replace a form that is being filled in
    try {
      await TASKS[task](subject);
    } catch (error) {
      announce(error.message, "bad");
    }
    isOpening = false;
  });
}
