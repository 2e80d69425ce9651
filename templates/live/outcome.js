// Showing the last job: its progress or its ending, why it failed, and each requirement's result.

import { byId, figure, fillList, fillTable, isSame, setText } from "./dom.js";
import { isOnScreen, runningJob, state, validFinding } from "./state.js";

const JOB_NAMES = { apply: "Apply", sweep: "Sweep", calibrate: "Calibration", trim: "Trim", flash: "Flash" };
const RESULTS = {
  met: { textContent: "met", className: "pass" },
  missed: { textContent: "NOT MET", className: "fail" },
  "not-shown": { textContent: "NOT SHOWN", className: "fail" },
};

let drawnRequirements;

// For a Flash or a Trim that did not finish.
function tableFate(job) {
  const { table, connected } = state.status;
  if (job.kind !== "flash" && job.kind !== "trim") return "";
  if (!connected) return " Whether the table was replaced is unknown.";
  if ((table?.crc32 ?? null) === job.table_before) return " The table was not replaced.";
  return table?.check === "none" ? " The new table is stored and not verified." : "";
}

function verdictOf(job, name) {
  const finding = validFinding();
  const outdated = (cause) => ({ text: `The last ${name} no longer holds: ${cause}.`, kind: "earlier" });
  if (!state.status.connected) return outdated("the link was lost since");
  if (finding?.number !== job.finding) return outdated("the board now has another table or serial");
  if (!isOnScreen(finding)) return outdated("the controls or the calibration have changed since");
  // The verdict of a Flash or a Trim is on the stored table, whichever beam is in use.
  if (job.kind === "sweep" && !isSame(job.codes, state.status.codes)) return outdated("the board has other codes now");
  return { text: `${name}: ${finding.verdict}`, kind: finding.passed ? "pass" : "fail", finding };
}

function useOfCalibration() {
  const isStored = ["trimmed", "steered"].includes(state.view?.stage);
  return isStored ? "The codes on screen come from the stored table, which this does not change." : "New codes now correct for it.";
}

function endingOf(job) {
  const { status } = state;
  const name = JOB_NAMES[job.kind];
  const where = status.simulated ? " on a SIMULATED board" : "";
  if (job.state === "none") return { text: "" };
  if (job.state === "cancelled") return { text: `${name} was cancelled.${tableFate(job)}` };
  if (job.state === "failed") return { text: `${name} failed: ${job.error.replace(/\.?$/, ".")}${tableFate(job)}`, kind: "fail" };
  // The ending waits for the preview of the job's own codes, so that the two never disagree.
  if (state.isViewStale || !(state.view || state.refusal)) return { text: "" };
  if (job.kind === "calibrate") return { text: `Calibrated${where}. ${useOfCalibration()}`, kind: "pass" };
  if (job.kind !== "apply") return verdictOf(job, name);
  const isApplied = status.connected && isOnScreen(job) && isSame(job.codes, status.codes) && job.mode === status.device.mode;
  return { text: isApplied ? `Applied${where}.` : "" };
}

function outcomeNow() {
  const job = runningJob();
  if (state.silence) return { text: state.silence, kind: "fail" };
  if (state.notice && (state.notice.kind === "fail" || !job)) return state.notice;
  if (job) return { text: `${JOB_NAMES[job.kind]}${job.stage ? `: ${job.stage.toLowerCase()}` : ""}...` };
  return endingOf(state.status.job);
}

function drawRequirements(results) {
  if (isSame(results, drawnRequirements)) return;
  drawnRequirements = results;
  const rows = results.map((one) => [
    `${one.label} (${one.name.endsWith("_db") ? "dB" : "deg"})`,
    figure(one.limit),
    one.value === null ? "none" : `${figure(one.value)} ± ${figure(one.uncertainty)}`,
    one.marginal && one.result === "met" ? { ...RESULTS.met, textContent: "met, marginal" } : RESULTS[one.result],
  ]);
  fillTable("requirement-results", ["requirement", "limit", "measured", "result"], rows);
  byId("requirement-results").hidden = !rows.length;
}

// Those that no other part of the page shows, and that are still true.
function jobWarnings() {
  const { job, after_reset, transmits } = state.status;
  const told = [after_reset, ...(state.view?.warnings ?? [])];
  const isOver = (warning) => transmits === "no" && warning.includes("Stop transmitting");
  return (job.warnings ?? []).filter((warning) => !told.includes(warning) && !isOver(warning));
}

function drawLastResult() {
  const finding = validFinding();
  byId("last-job").hidden = !finding;
  const isEarlier = finding?.key && !isOnScreen(finding);
  setText("last-job-note", isEarlier ? "It is of earlier controls, or of an earlier calibration." : "");
  setText("job-text", finding ? (finding.command ? `$ ${finding.command}\n` : "") + finding.text : "");
}

export function drawOutcome() {
  if (!state.status) return;
  const job = runningJob();
  const { text, kind = "", finding } = outcomeNow();
  setText("outcome", text);
  byId("outcome").className = kind;
  fillList("reasons", finding?.reasons ?? []);
  drawRequirements(finding?.requirements ?? []);
  fillList("job-warnings", job || !text || kind === "earlier" || state.notice ? [] : jobWarnings());
  byId("running").hidden = !job || Boolean(state.silence);
  if (job?.total) Object.assign(byId("progress"), { max: job.total, value: job.done });
  else byId("progress").removeAttribute("value");
  // aria-disabled, since a disabled button would lose the keyboard's focus.
  for (const button of document.querySelectorAll("[data-job]")) {
    button.setAttribute("aria-disabled", Boolean(job || (state.refusal && button.dataset.job !== "calibrate")));
  }
  drawLastResult();
}
