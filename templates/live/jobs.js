// Starting, following and stopping jobs on the board.

import { TAB, readSettings } from "./controls.js";
import { confirmReplace, confirmTransmit } from "./dialogs.js";
import { byId } from "./dom.js";
import { poll, showStatus } from "./polling.js";
import { preview } from "./preview.js";
import { request } from "./server.js";
import { onUpdate, runningJob, state, update } from "./state.js";

let startRequest; // while it is under way
let isAsking = false; // a click is being checked, or waits for an answer to a question
let isFollowConfirmed = false;
let hasFollowTransmitted = false; // one confirmation switches the transmitter on once
let waitingToApply; // settings that are applied as soon as the board is free
let seen; // the status that `checkFollowing` last saw

export function showFailure(error) {
  update({ notice: { text: error.message, kind: "fail", control: error.control } });
}

async function start(body) {
  update({ starting: { kind: body.kind, mode: body.settings.mode }, notice: undefined });
  try {
    startRequest = request("/api/job", { ...body, tab: TAB });
    await showStatus(await startRequest, { starting: undefined });
  } catch (error) {
    update({ starting: undefined });
    await poll();
    showFailure(error);
  } finally {
    startRequest = undefined;
  }
}

// The request for a job, with the user's answers. Nothing if the user has declined it.
async function confirmed(kind, name) {
  const body = { kind, settings: readSettings(), trim_readings: byId("trim-readings").value, tab: TAB };
  const stores = kind === "flash" || kind === "trim";
  if (stores) {
    const { replaces } = await request("/api/check", body);
    if (replaces && !(await confirmReplace(name, replaces))) return;
    body.replace_table = replaces?.crc32 ?? null;
  }
  if (body.settings.mode === "rx") return body;
  const afterwards = stores ? ", and will start in transmit after every reset" : "";
  if (await confirmTransmit(`The board will transmit${afterwards}.`)) return { ...body, transmit_confirmed: true };
}

async function clicked(button) {
  if (button.getAttribute("aria-disabled") === "true" || isAsking) return;
  isAsking = true;
  update({ notice: { text: "", kind: "" } }); // the last job's ending is not this one's
  const body = await confirmed(button.dataset.job, button.textContent).catch(showFailure);
  isAsking = false;
  if (body) await start(body);
  else if (!state.notice?.text) update({ notice: undefined });
}

// Only the user's own change of a control leads here. A preview for any other cause is never applied.
export function follow(settings) {
  const job = runningJob();
  // Changes made during a measurement are not applied behind the user's back when it ends.
  waitingToApply = job?.kind === "apply" ? settings : undefined;
  if (job || !byId("follow").checked || (settings.mode === "tx" && !isFollowConfirmed)) return;
  const while_transmitting = hasFollowTransmitted;
  hasFollowTransmitted = settings.mode === "tx";
  start({ kind: "apply", settings, transmit_confirmed: isFollowConfirmed, while_transmitting });
}

function stopFollowing() {
  byId("follow").checked = false;
  isFollowConfirmed = hasFollowTransmitted = false;
  waitingToApply = undefined;
}

// After a fault or a stop, a slider would transmit again. After another tab's job, it would undo that.
function checkFollowing() {
  const { status } = state;
  const before = seen;
  seen = status;
  if (before && status !== before) {
    const { job } = status;
    const isNews = job.number !== before.job.number || job.state !== before.job.state;
    const isNewFault = status.fault && status.fault !== before.fault && byId("mode").value === "tx";
    const wasStopped = hasFollowTransmitted && before.transmits === "yes" && status.transmits !== "yes";
    if (isNewFault || wasStopped || (isNews && (job.tab !== TAB || job.state === "failed"))) stopFollowing();
  }
  if (waitingToApply && !runningJob()) follow(waitingToApply);
}

// This reads no control and waits for no job, so nothing on the page can prevent it.
async function stopTransmitting() {
  if (byId("mode").value === "tx" || isFollowConfirmed) stopFollowing();
  waitingToApply = undefined;
  const overtaken = startRequest;
  const wasRunning = runningJob(); // that job's ending is then the outcome
  if (!wasRunning) update({ notice: { text: "Stopping...", kind: "" } });
  try {
    let answer = await request("/api/stop", {});
    if (overtaken) {
      await overtaken.catch(() => {}); // that job may have begun after the stop
      answer = await request("/api/stop", {});
    }
    const stopped = wasRunning ? undefined : { text: "Stopped: the board receives.", kind: "" };
    await showStatus(answer, { notice: answer.stop_error ? { text: answer.stop_error, kind: "fail" } : stopped });
  } catch (error) {
    update({ silence: error.message, notice: undefined });
  }
}

export function setUpJobs() {
  onUpdate(checkFollowing);
  addEventListener("pagehide", stopFollowing); // the back button may bring this very page back
  for (const button of document.querySelectorAll("[data-job]")) button.addEventListener("click", () => clicked(button));
  byId("cancel").addEventListener("click", async () => {
    await startRequest?.catch(() => {}); // or the server may have no job to cancel yet
    await request("/api/cancel", {}).catch(showFailure);
  });
  for (const button of document.querySelectorAll("#stop, .while-transmitting button")) button.addEventListener("click", stopTransmitting);
  byId("mode").addEventListener("input", () => {
    if (byId("mode").value === "tx") stopFollowing();
    else if (!byId("transmitting").hidden) stopTransmitting();
    else if (isFollowConfirmed) stopFollowing();
  });
  byId("follow").addEventListener("change", async ({ target }) => {
    isFollowConfirmed = hasFollowTransmitted = false;
    if (target.checked && byId("mode").value === "tx") {
      target.checked = isFollowConfirmed = await confirmTransmit("The board will transmit each beam as you change it.");
    }
    if (target.checked) preview(follow);
  });
}
