// Showing the board: the header's badges, its table, and the codes that it reports.

import { TAB } from "./controls.js";
import { byId, fillList, setText } from "./dom.js";
import { areCodesOnBoard, isBoardKnown, runningJob, state } from "./state.js";

const CHECKS = { passed: "It passed its last check.", failed: "It has FAILED a check.", unmeasured: "It is not measured.", none: "It is not verified." };

export function tableText(table) {
  const beams = `${table.beams} ${table.beams === 1 ? "beam" : "beams"}`;
  const kind = table.steering ? "steerable table" : `${table.trimmed ? "trimmed " : ""}table of ${beams}`;
  if (table.built_in) return `its built-in ${kind}`;
  const writer = table.tab === undefined ? "this page did not write" : table.tab === TAB ? "this page wrote" : "another tab wrote";
  return `a ${kind}, which ${writer}`;
}

// Stepping pauses while the board is on live codes.
function isStepping() {
  const { stepping, has_trigger, active_beam } = state.status.device;
  return stepping !== "hold" && (stepping !== "trigger" || has_trigger) && active_beam !== null;
}

function beamText() {
  const { device, steered, codes } = state.status;
  if (isStepping()) {
    return `It steps to its next beam ${device.stepping === "trigger" ? "on each trigger" : `every ${device.stepping} ms`}.`;
  }
  if (device.active_beam !== null) return `The board is on beam ${device.active_beam} of its table.`;
  if (steered) {
    const by = device.protocol_version ? "its controller" : "this computer";
    return `The board is steered to ${steered.steer_deg} deg, on codes that ${by} computed and a reset loses.`;
  }
  return codes ? "The board is on live codes, which a reset loses." : "The board cannot tell which codes it has.";
}

function holdingText() {
  const { status, board } = state;
  if (state.silence) return "What the board holds now is unknown.";
  if (!status.connected) {
    const remedy = board.can_transmit ? "Stop transmitting, or any job, connects again." : "The page keeps trying to connect.";
    return `The link was lost, so what the board holds is unknown. ${remedy}`;
  }
  if (runningJob()) return "The board is in use. What it holds is read again when the job ends.";
  const { table } = status;
  if (!table) return `The board has no table. ${beamText()}`;
  const holder = status.table_location ? "For this board, the computer keeps" : "The board holds";
  return [`${holder} ${tableText(table)}.`, CHECKS[table.check], beamText()].filter(Boolean).join(" ");
}

function drawAgreement() {
  const { status, view } = state;
  const isKnown = Boolean(isBoardKnown() && view && status.codes && !state.refusal && !state.isViewStale);
  const agrees = isKnown && areCodesOnBoard();
  const text = view?.settings.bits ? "imitated by the board" : "on the board";
  setText("agreement", !isKnown ? "" : agrees ? text : `not ${text}`);
  byId("agreement").className = agrees ? "badge" : "badge caution";
  byId("agreement").hidden = !isKnown;
}

function drawCodes() {
  const { codes, table } = state.status;
  byId("held-box").hidden = !isBoardKnown() || !codes;
  if (byId("held-box").hidden) return;
  setText("held-fields", `The codes that it reports (${Object.keys(codes[0]).join("/")})`);
  setText("held-codes", codes.map((one) => Object.values(one).join("/")).join(" "));
  setText("held-table", table ? `Its table has the CRC-32 ${table.crc32}.` : "");
}

function drawHeader() {
  const { status, view, board } = state;
  const isJobTransmitting = runningJob()?.mode === "tx" && status.connected && status.transmits === "no";
  const transmits = state.silence && board.can_transmit ? "maybe" : isJobTransmitting ? "yes" : status.transmits;
  setText("transmitting", transmits === "maybe" ? "may be transmitting" : "TRANSMITTING");
  byId("transmitting").hidden = transmits === "no";
  // An open dialog puts the header's button out of reach.
  for (const part of document.querySelectorAll(".while-transmitting")) part.hidden = transmits === "no";
  byId("boot-transmit").hidden = !status.after_reset;
  byId("lost").hidden = status.connected && !state.silence;
  setText("reality", status.simulated ? "SIMULATED board" : "HARDWARE");
  byId("reality").className = status.simulated ? "badge simulated" : "badge";
  const facts = [status.port, `serial ${status.device.serial ?? "not set"}`];
  if (view && !view.settings.bits) facts.push(view.calibration ? `calibration ${view.calibration.id}` : "no calibration");
  setText("unit", facts.join(", "));
}

export function drawBoard() {
  const { status } = state;
  if (!status) return;
  drawHeader();
  setText("holding", holdingText());
  drawAgreement();
  drawCodes();
  const damage = status.device.fell_back && "The table that was last flashed is damaged, so the board uses an older one.";
  fillList("board-warnings", [status.fault, status.after_reset, damage].filter(Boolean));
}
