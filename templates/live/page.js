// Starting the page, and joining its parts.

import { drawBeam } from "./beam.js";
import { drawBoard } from "./board.js";
import { drawControls, keepControls, restoreControls, setUpControls } from "./controls.js";
import { byId, saveFile } from "./dom.js";
import { follow, setUpJobs, showFailure } from "./jobs.js";
import { drawOutcome } from "./outcome.js";
import { fetchHeldCut, poll, showStatus } from "./polling.js";
import { preview } from "./preview.js";
import { request } from "./server.js";
import { onUpdate, state, update } from "./state.js";

async function saveReport() {
  const signature = new URLSearchParams({ operator: byId("operator").value.trim(), date: byId("dated").checked ? "today" : "" });
  saveFile("report.html", (await request(`/api/report?${signature}`)).html);
}

function listen() {
  byId("controls").addEventListener("input", ({ target }) => {
    keepControls();
    update(target.id === "mode" ? {} : { notice: undefined }); // the mode may have just stopped the transmitter
    preview(follow);
  });
  byId("trim-readings").addEventListener("input", keepControls);
  for (const event of ["pagehide", "pageshow"]) addEventListener(event, keepControls);
  const onClick = (id, action) => byId(id).addEventListener("click", () => Promise.resolve(action()).catch(showFailure));
  onClick("copy-command", () => navigator.clipboard.writeText(state.view.command));
  onClick("save-design", () => saveFile("beam.toml", state.view.design_file));
  onClick("save-report", saveReport);
  byId("elements-box").addEventListener("toggle", drawBeam);
  addEventListener("resize", drawBeam);
  // A browser slows the timers of a tab that is out of sight.
  document.addEventListener("visibilitychange", () => document.hidden || poll());
}

for (const listener of [drawControls, drawBeam, drawBoard, drawOutcome, fetchHeldCut]) onUpdate(listener);
try {
  const board = await request("/api/board");
  update({ board });
  document.title = `hwbeam: ${board.name}`;
  byId("board").textContent = board.title;
  byId("stop").hidden = !board.can_transmit;
  setUpControls();
  setUpJobs();
  await showStatus(await request("/api/job"));
  restoreControls();
  listen();
  preview();
} catch (refusal) {
  update({ refusal });
}
byId("main").hidden = false; // until now, the restored controls would have replaced what was typed
