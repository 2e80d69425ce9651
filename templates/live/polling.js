// Keeping up with the board, which another tab, another program or a reset may change at any time.

import { isSame } from "./dom.js";
import { preview } from "./preview.js";
import { request } from "./server.js";
import { hasOtherCodes, state, update } from "./state.js";

const POLL_MS = 200; // during a job
const IDLE_POLL_MS = 2000; // between jobs
const SILENT_MS = 5000; // after this long with no answer, the board's state is unknown

let timer;
let askedCut; // the last request for the pattern of the board's codes

// Answers can overtake each other, so the newer of each part is kept.
function merged(answer) {
  const before = state.status;
  if (!before) return answer;
  const { job } = answer;
  const isOldJob = job.number < before.job.number || (job.number === before.job.number && before.job.state !== "running");
  const endsJob = !isOldJob && job.state !== "running";
  const isOld = answer.revision < before.revision || (isOldJob && job.state === "running");
  const newer = isOld ? before : answer;
  return { ...newer, job: isOldJob ? before.job : job, finding: endsJob ? answer.finding : newer.finding };
}

// `changes` are drawn in the same step.
export async function showStatus(answer, changes = {}) {
  if (answer.finding && answer.finding !== state.finding?.number) changes = { ...changes, finding: await request("/api/finding") };
  const before = state.status;
  const status = merged(answer);
  const isViewStale = Boolean(before) && status.basis !== before.basis;
  if (before && status.job.number !== before.job.number) changes = { notice: undefined, ...changes };
  const wasUnanswered = Boolean(state.refusal?.isUnanswered);
  update({ status, silence: "", ...changes, ...(isViewStale && { isViewStale }) });
  if (isViewStale || wasUnanswered) preview();
  schedule();
}

function schedule() {
  clearTimeout(timer);
  timer = setTimeout(poll, state.status?.job.state === "running" && !state.silence ? POLL_MS : IDLE_POLL_MS);
}

export async function poll() {
  const waiting = setTimeout(() => update({ silence: "The board is slow to answer." }), SILENT_MS);
  try {
    await showStatus(await request("/api/job"));
  } catch (error) {
    update({ silence: error.message });
    schedule();
  } finally {
    clearTimeout(waiting);
  }
}

export async function fetchHeldCut() {
  if (!hasOtherCodes()) return;
  const { codes, basis, device } = state.status;
  const asked = { codes, basis, mode: device.mode, phi_deg: state.view.cut.phi_deg };
  if (isSame(asked, askedCut)) return;
  askedCut = asked;
  const cut = await request("/api/held", { phi_deg: asked.phi_deg }).catch(() => undefined); // the codes are still listed
  if (asked === askedCut) update({ heldCut: cut && { ...cut, phi_deg: asked.phi_deg } });
}
