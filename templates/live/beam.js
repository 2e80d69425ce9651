// Showing the beam on screen: its patterns, figures, codes and command.

import { byId, element, figure, fillList, fillTable, isSame, setText } from "./dom.js";
import { drawCut, drawElements, drawMeasuredMap, drawPredictedMap } from "./plots.js";
import { hasOtherCodes, isOnScreen, state, validFinding } from "./state.js";

const METRICS = [
  ["peak_deg", "peak (deg)"],
  ["peak_theta_deg", "peak, theta (deg)"],
  ["peak_phi_deg", "peak, phi (deg)"],
  ["hpbw_deg", "HPBW (deg)"],
  ["hpbw_x_deg", "HPBW in x (deg)"],
  ["hpbw_y_deg", "HPBW in y (deg)"],
  ["peak_sidelobe_db", "sidelobe (dB)"],
  ["null_depth_db", "worst null (dB)"],
  ["central_null_db", "central null (dB)"],
  ["directivity_dbi", "directivity (dBi)"],
  ["gain_db", "gain (dB)"],
];
const EXACT_NULL_DB = -150; // a deeper level is only the rounding error of a zero
const STAGES = { rounded: "rounded codes", searched: "searched codes", trimmed: "trimmed codes, as stored", steered: "codes from the board's table" };
const OUTDATED_PARTS = ["drawn", "warnings", "metrics", "channels", "reproduce"];

let drawn = []; // what the plots were last drawn from; a poll seldom changes it

function metricText(key, value) {
  return key.includes("null") && value < EXACT_NULL_DB ? "exact" : figure(value);
}

function drawMetrics(view, measured) {
  const stages = { ...view.metrics, ...(measured && { measured: measured.metrics }) };
  const rows = METRICS.map(([key, name]) => [name, ...Object.values(stages).map((one) => metricText(key, one[key]))]);
  fillTable("metrics", ["", ...Object.keys(stages)], rows.filter((row) => row.slice(1).some(Boolean)));
}

function drawCodes(view) {
  const { gain_db: gains, phase_deg: phases } = view.elements.quantized;
  const fields = Object.keys(view.codes[0]).map((name) => `${name} code`);
  const rows = view.codes.map((codes, index) => [index, figure(gains[index]), figure(phases[index]), ...Object.values(codes).map(String)]);
  fillTable("elements", ["element", "gain (dB)", "phase (deg)", ...fields], rows);
}

function drawPatterns(view, measured, isCurrent, held) {
  const isInCut = measured?.phi_deg === view.cut.phi_deg;
  drawCut(byId("cut"), view, isInCut ? measured : null, isCurrent, held);
  if (view.map_db) drawPredictedMap(byId("map"), view.map_db);
  if (measured?.map) drawMeasuredMap(byId("measured-map"), measured.map);
  byId("measured-figure").hidden = !measured?.map;
  byId("measured-figure").classList.toggle("outdated", !isCurrent);
  byId("ideal-key").hidden = !view.cut.ideal;
  byId("held-key").hidden = !held;
  byId("measured-key").hidden = !isInCut;
  setText("measured-name", isCurrent ? "measured" : "measured earlier");
}

function drawReproduction(view) {
  const noFile = view.stage === "steered" ? "The board's table holds no design." : "A design file cannot name a board that exists only in Python.";
  const words = (view.command ?? "This page was started with Python objects, which no command can name.").split(" ");
  // Each word is an element, or a line could break between the hyphens of a flag.
  byId("command").replaceChildren(...words.flatMap((word) => [" ", element("span", { textContent: word })]).slice(1));
  setText("command-note", view.stage === "trimmed" ? "It trims again, from new readings. The design file holds the beam before its trim." : "");
  setText("design-file", view.design_file ?? noFile);
  byId("copy-command").hidden = !view.command;
  byId("save-design").hidden = !view.design_file;
}

function stageText() {
  const { view, refusal, isViewStale } = state;
  if (isViewStale) return "computing...";
  if (refusal || !view) return "";
  return view.is_draft ? "rounded; searching for better codes" : STAGES[view.stage];
}

export function drawBeam() {
  const { view, refusal, heldCut } = state;
  setText("error", refusal?.message ?? "");
  byId("error").hidden = !refusal;
  for (const id of OUTDATED_PARTS) byId(id).classList.toggle("outdated", Boolean(refusal));
  setText("stage", stageText());
  if (!view) return;
  const finding = validFinding();
  const measured = finding?.readings[view.beam] ?? undefined;
  const isCurrent = Boolean(measured) && isOnScreen(finding);
  const isHeldShown = hasOtherCodes() && isSame(heldCut?.codes, state.status.codes) && heldCut.phi_deg === view.cut.phi_deg;
  const held = isHeldShown ? heldCut : undefined;
  const isTableOpen = byId("elements-box").open;
  const sources = [view, measured, isCurrent, held, isTableOpen, innerWidth, innerHeight];
  if (sources.every((source, index) => source === drawn[index])) return;
  drawn = sources;
  drawPatterns(view, measured, isCurrent, held);
  drawElements(byId("gains"), byId("phases"), view.elements);
  drawMetrics(view, isCurrent ? measured : undefined);
  if (isTableOpen) drawCodes(view);
  fillList("warnings", view.warnings);
  drawReproduction(view);
}
