// The controls: reading them as typed, setting them, and keeping them over a reload.

import { byId, element } from "./dom.js";
import { state } from "./state.js";

// The server's name for each requirement, and its control.
const REQUIREMENTS = {
  require_sidelobe_db: "require-sidelobe",
  require_null_db: "require-null",
  require_pointing_deg: "require-pointing",
  require_hpbw_deg: "require-hpbw",
  judge_deg: "judge",
};
const SLIDERS = ["theta", "phi", "sidelobe", "phase-bits", "atten-bits"];
const STORAGE_KEY = `hwbeam ${location.search}`; // another start of the server may have another board

const kept = JSON.parse(sessionStorage.getItem(STORAGE_KEY)) ?? {};
// It tells this tab's jobs and tables from those of another, and lasts over a reload.
export const TAB = kept.tab ?? crypto.getRandomValues(new Uint32Array(2)).join("-");

const text = (id) => byId(id).value;
const chosenMethod = () => state.board.methods.find((one) => one.name === text("method"));
const paramInputs = () => [...byId("params").querySelectorAll("[name]")];

export function readSettings() {
  const hasSidelobe = !byId("sidelobe-row").hidden && byId("has-sidelobe").checked;
  const params = paramInputs().map((input) => [input.name, input.value.trim()]);
  const bits = { phase_bits: text("phase-bits-number"), atten_bits: text("atten-bits-number"), atten_step_db: text("atten-step") };
  const point = { frequency_hz: text("frequency"), temperature_c: text("temperature") };
  return {
    method: text("method"),
    params: Object.fromEntries(params.filter(([, value]) => value)),
    theta_deg: text("theta-number"),
    phi_deg: state.board.planar ? text("phi-number") : null,
    sidelobe_db: hasSidelobe ? text("sidelobe-number") : null,
    nulls_deg: text("nulls"),
    interferers: byId("interferers-row").hidden ? "" : text("interferers"),
    bits: byId("has-bits").checked ? bits : null,
    quantizer: text("quantizer"),
    mode: text("mode"),
    beam: text("beam") || 0,
    requirements: Object.fromEntries(Object.entries(REQUIREMENTS).map(([name, id]) => [name, text(id)])),
    guard_band: byId("guard-band").checked,
    on_board: byId("on-board").checked ? point : null,
  };
}

function writeSettings(settings) {
  const write = (id, value) => (byId(id).value = Array.isArray(value) ? value.join(" ") : (value ?? text(id)));
  write("method", settings.method);
  if (!chosenMethod()) write("method", state.board.first_method);
  showMethod();
  for (const input of paramInputs()) input.value = settings.params[input.name] ?? "";
  byId("params-box").open = Object.keys(settings.params).length > 0;
  write("theta-number", settings.theta_deg);
  write("phi-number", settings.phi_deg);
  byId("has-sidelobe").checked = settings.sidelobe_db !== null;
  write("sidelobe-number", settings.sidelobe_db);
  write("nulls", settings.nulls_deg);
  write("interferers", settings.interferers);
  byId("has-bits").checked = settings.bits !== null;
  write("phase-bits-number", settings.bits?.phase_bits);
  write("atten-bits-number", settings.bits?.atten_bits);
  write("atten-step", settings.bits?.atten_step_db);
  write("quantizer", settings.quantizer);
  write("mode", settings.mode);
  write("beam", settings.beam);
  writeRequirements(settings.requirements, settings.guard_band);
  byId("on-board").checked = settings.on_board !== null;
  write("frequency", settings.on_board?.frequency_hz);
  write("temperature", settings.on_board?.temperature_c);
  SLIDERS.forEach(followNumber);
}

function writeRequirements(limits, hasGuardBand) {
  for (const [name, id] of Object.entries(REQUIREMENTS)) byId(id).value = limits[name] ?? "";
  byId("guard-band").checked = hasGuardBand;
}

// A duplicated tab gets a copy of the storage, so that holds `tab` only while the page is away.
export function keepControls({ type } = {}) {
  const controls = { tab: type === "pagehide" ? TAB : undefined, settings: readSettings(), trim_readings: text("trim-readings") };
  sessionStorage.setItem(STORAGE_KEY, JSON.stringify(controls));
}

// This tab's own from before a reload, or else those of the last job, or else the defaults.
// "Apply each change at once" is never restored, since opening a page must not change the board.
export function restoreControls() {
  const { job, table } = state.status;
  const earlier = kept.settings ? kept : job;
  if (earlier.settings) {
    writeSettings(earlier.settings);
    byId("trim-readings").value = earlier.trim_readings;
  } else if (table?.steering) {
    const [low, high] = table.steering.theta_deg;
    byId("on-board").checked = true;
    byId("theta-number").value = Math.min(Math.max(0, low), high);
    followNumber("theta");
  }
  keepControls();
}

function showMethod() {
  const method = chosenMethod();
  byId("method-summary").textContent = method.summary;
  byId("sidelobe-row").hidden = !method.options.includes("--sidelobe");
  byId("interferers-row").hidden = !method.options.includes("--interferer");
  const rows = Object.entries(method.params).map(([name, param]) => {
    const input = element(param.choices ? "select" : "input", { name });
    if (param.choices) input.append(new Option(param.default ?? "", ""), ...param.choices.map((one) => new Option(one)));
    else Object.assign(input, { type: "text", placeholder: param.default ?? "", spellcheck: false });
    const label = element("label", { className: "row", title: param.help });
    label.append(name, input);
    return label;
  });
  byId("params").replaceChildren(...rows);
  byId("params-box").hidden = !rows.length;
}

// A slider would clamp a value that lies past its end, and its next step would then jump.
export function moveSlider(id, value) {
  const slider = byId(id);
  if (value < Number(slider.min)) slider.min = Math.floor(value);
  if (value > Number(slider.max)) slider.max = Math.ceil(value);
  slider.value = value;
}

// At once for a plain number within the slider's range. The preview moves it for all else that the server reads.
function followNumber(id) {
  const typed = text(`${id}-number`).trim();
  const value = id === "sidelobe" ? -Math.abs(Number(typed)) : Number(typed);
  if (typed && value >= Number(byId(id).min) && value <= Number(byId(id).max)) byId(id).value = value;
}

// Which controls are shown, and which of them the last refusal is about.
export function drawControls() {
  const { status, view, refusal, notice } = state;
  const steering = status?.table?.steering;
  const isOnBoard = byId("on-board").checked;
  byId("on-board-row").hidden = !steering && !isOnBoard;
  byId("on-board-box").hidden = !isOnBoard;
  byId("coverage").textContent = steering ? `The table covers ${steering.coverage}.` : "";
  byId("frequency-row").hidden = !(steering?.frequencies_hz.length > 1) && !text("frequency");
  byId("temperature-row").hidden = !steering?.temperatures_c.length && !text("temperature");
  for (const part of document.querySelectorAll(".designed")) part.hidden = isOnBoard;
  byId("bits").hidden = !byId("has-bits").checked;
  byId("beam-row").hidden = !(view?.beams > 1) && refusal?.control !== "beam";
  const faulty = [refusal?.control, notice?.control];
  for (const input of document.querySelectorAll("main input[id], main select[id]")) {
    input.setAttribute("aria-invalid", faulty.includes(input.id));
  }
  if (refusal?.control === "params") byId("params-box").open = true;
}

export function setUpControls() {
  const { board } = state;
  byId("method").append(...board.methods.map((method) => new Option(method.name)));
  byId("method").value = board.first_method;
  byId("mode-row").hidden = !board.can_transmit;
  for (const part of document.querySelectorAll(".planar")) part.hidden = !board.planar;
  if (board.planar) {
    byId("theta-label").textContent = "Steering, theta (deg)";
    byId("theta").min = 0;
    byId("nulls").placeholder = "40,0 30,90";
    byId("interferers").placeholder = "40,0:30";
  }
  showMethod();
  writeRequirements(board.requirements, "guard_band" in board.requirements);
  byId("mask").textContent = board.requirements.require_mask ? `The mask ${board.requirements.require_mask} is required too.` : "";
  for (const id of SLIDERS) {
    byId(id).addEventListener("input", () => (byId(`${id}-number`).value = text(id)));
    byId(`${id}-number`).addEventListener("input", () => followNumber(id));
  }
  for (const id of ["sidelobe", "sidelobe-number"]) byId(id).addEventListener("input", () => (byId("has-sidelobe").checked = true));
  byId("method").addEventListener("input", () => {
    showMethod();
    byId("has-sidelobe").checked = chosenMethod().takes_level;
  });
  byId("controls").addEventListener("submit", (event) => event.preventDefault());
}
