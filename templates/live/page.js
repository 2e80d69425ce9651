// The controls, and the requests behind them. Text from the server is only ever set as textContent.

const byId = (id) => document.getElementById(id);
const TOKEN = new URLSearchParams(location.search).get("token");
const SEARCH_DELAY_MS = 200; // the search starts once the controls have rested this long
const POLL_MS = 200;
const SILENT_MS = 5000; // after this long with no answer, the board's state is unknown
const IDLE_POLL_MS = 2000; // to notice another tab's job, or a server that has stopped
const JOB_NAMES = { apply: "Apply", sweep: "Sweep", calibrate: "Calibration", trim: "Trim", flash: "Flash" };
const METRICS = [
  ["peak_deg", "peak (deg)"],
  ["peak_theta_deg", "peak, theta (deg)"],
  ["peak_phi_deg", "peak, phi (deg)"],
  ["hpbw_deg", "HPBW (deg)"],
  ["hpbw_x_deg", "HPBW in x (deg)"],
  ["hpbw_y_deg", "HPBW in y (deg)"],
  ["peak_sidelobe_db", "sidelobe (dB)"],
  ["null_depth_db", "worst null (dB)"],
  ["directivity_dbi", "directivity (dBi)"],
  ["gain_db", "gain (dB)"],
];

let board; // what /api/board says
let view; // the last preview
let measured; // the last sweep, with the settings that it was made for
let status; // the device and its job
let shownFault; // the board's, as last reported
let starting; // the request that starts a job, while it is under way
let changes = 0; // counts changes of the controls, so that a late answer is known to be late
let searchTimer;
let pollTimer;
let isPreviewing = false;
let isRefused = false; // the controls ask for something that the plot does not show
let isFollowConfirmed = false;
let waitingToApply; // settings that are applied as soon as the board is free

async function request(path, body) {
  const options = { headers: { Authorization: `Bearer ${TOKEN}` } };
  if (body) Object.assign(options, { method: "POST", body: JSON.stringify(body) });
  const response = await fetch(path, options).catch(() => {
    throw new Error("The server does not answer. Start hwbeam serve again, and open its new URL.");
  });
  const answer = await response.json().catch(() => ({ error: `The server failed with status ${response.status}.` }));
  if (typeof answer.error === "string") throw new Error(answer.error);
  return answer;
}

// ---- Reading the controls

function numberIn(input, name) {
  if (!Number.isFinite(input.valueAsNumber)) throw new Error(`${name} needs a number.`);
  return input.valueAsNumber;
}

function anglesIn(input) {
  // On a planar array a comma joins theta and phi.
  return input.value.split(board.planar ? /[\s;]+/ : /[\s;]+|,\s/).filter(Boolean);
}

function readSettings() {
  const params = {};
  for (const input of byId("params").querySelectorAll("[name]")) {
    const text = input.value.trim().toLowerCase();
    if (text) params[input.name] = Number.isFinite(Number(text)) ? Number(text) : text;
  }
  const hasSidelobe = !byId("sidelobe-row").hidden && byId("has-sidelobe").checked;
  const bits = () => ({
    phase_bits: numberIn(byId("phase-bits-number"), "The phase shifter"),
    atten_bits: numberIn(byId("atten-bits-number"), "The attenuator"),
    atten_step_db: numberIn(byId("atten-step"), "The attenuator's step"),
  });
  return {
    method: byId("method").value,
    params,
    theta_deg: numberIn(byId("theta-number"), "The steering"),
    phi_deg: board.planar ? numberIn(byId("phi-number"), "The steering") : null,
    sidelobe_db: hasSidelobe ? numberIn(byId("sidelobe-number"), "The sidelobe level") : null,
    nulls_deg: anglesIn(byId("nulls")),
    interferers: byId("interferers-row").hidden ? [] : anglesIn(byId("interferers")),
    bits: byId("has-bits").checked ? bits() : null,
    quantizer: byId("quantizer").value,
    mode: byId("mode").value,
    beam: byId("beam-row").hidden ? 0 : numberIn(byId("beam"), "The beam"),
  };
}

function showMethod() {
  const method = board.methods.find((one) => one.name === byId("method").value);
  byId("method-summary").textContent = method.summary;
  byId("sidelobe-row").hidden = !method.options.includes("--sidelobe");
  byId("interferers-row").hidden = !method.options.includes("--interferer");
  const rows = Object.entries(method.params).map(([name, param]) => {
    const input = document.createElement(param.choices ? "select" : "input");
    if (param.choices) input.append(new Option(param.default ?? "", ""), ...param.choices.map((one) => new Option(one)));
    else Object.assign(input, { type: "text", placeholder: param.default ?? "", spellcheck: false });
    input.name = name;
    const label = Object.assign(document.createElement("label"), { className: "row", title: param.help });
    label.append(name, input);
    return label;
  });
  byId("params").replaceChildren(...rows);
  byId("params-box").hidden = !rows.length;
}

// ---- Previews: rounded codes at once, and the search's when the controls rest

async function preview() {
  if (isPreviewing) return; // the loop below will see the newer change
  isPreviewing = true;
  for (let shown; shown !== changes; ) {
    shown = changes;
    const settings = await showPreview("round", () => true);
    if (settings?.quantizer === "search" && shown === changes) {
      byId("stage").textContent = "rounded; searching for better codes";
      searchTimer = setTimeout(() => showPreview("search", () => shown === changes), SEARCH_DELAY_MS);
    }
  }
  isPreviewing = false;
}

// Returns the settings, or nothing if they were refused.
async function showPreview(quantizer, isStillWanted) {
  try {
    const settings = readSettings();
    const answer = await request("/api/preview", { ...settings, quantizer });
    if (!isStillWanted()) return;
    view = { ...answer, settings };
    showRefusal("");
    byId("stage").textContent = quantizer === "round" ? "rounded codes" : "searched codes";
    draw();
    if (byId("follow").checked) follow({ ...settings, quantizer });
    return settings;
  } catch (error) {
    if (isStillWanted()) showRefusal(error.message);
  }
}

function showRefusal(message) {
  isRefused = Boolean(message);
  Object.assign(byId("error"), { textContent: message, hidden: !isRefused });
  if (isRefused) byId("stage").textContent = "";
  for (const id of ["drawn", "warnings", "metrics", "channels", "reproduce"]) byId(id).classList.toggle("outdated", isRefused);
  enableButtons();
}

function changed() {
  changes += 1;
  clearTimeout(searchTimer);
  preview();
}

// ---- Showing

function fillTable(table, header, rows) {
  const rowOf = (cells, isHeader) => {
    const row = document.createElement("tr");
    cells.forEach((text, column) => {
      const cell = document.createElement(isHeader || column === 0 ? "th" : "td");
      row.append(Object.assign(cell, { textContent: text }));
    });
    return row;
  };
  table.replaceChildren();
  table.createTHead().append(rowOf(header, true));
  table.createTBody().append(...rows.map((cells) => rowOf(cells, false)));
}

function fillList(list, texts) {
  list.replaceChildren(...texts.map((text) => Object.assign(document.createElement("li"), { textContent: text })));
}

const figure = (value) => (typeof value === "number" ? (Math.round(value * 100) / 100 + 0).toFixed(2) : "");

function draw() {
  if (!view) return;
  const isCurrent = JSON.stringify(measured?.settings) === JSON.stringify(view.settings) && !measured.isSuperseded;
  const isInCut = measured?.settings.phi_deg === view.settings.phi_deg;
  drawCut(byId("cut"), view, isInCut ? measured : null, isCurrent);
  drawElements(byId("gains"), byId("phases"), view.elements);
  if (view.map_db) drawPredictedMap(byId("map"), view.map_db);
  if (measured?.map) drawMeasuredMap(byId("measured-map"), measured.map);
  byId("measured-figure").hidden = !measured?.map;
  byId("measured-figure").classList.toggle("outdated", !isCurrent);
  byId("measured-key").hidden = !isInCut;
  byId("measured-name").textContent = isCurrent ? measured.name : "measured earlier, with other codes";
  if (status?.job.measured) byId("outcome").classList.toggle("earlier", !isCurrent); // a verdict on another beam

  const stages = { ...view.metrics, ...(isCurrent && { [measured.name]: measured.metrics }) };
  const rows = METRICS.map(([key, name]) => [name, ...Object.values(stages).map((one) => figure(one[key]))]);
  fillTable(byId("metrics"), ["", ...Object.keys(stages)], rows.filter((row) => row.slice(1).some(Boolean)));
  if (byId("elements-box").open) {
    const { gain_db: gains, phase_deg: phases } = view.elements.quantized;
    const elements = view.codes.map((codes, index) => [index, figure(gains[index]), figure(phases[index]), ...Object.values(codes)]);
    const fields = Object.keys(view.codes[0]).map((name) => `${name} code`);
    fillTable(byId("elements"), ["element", "gain (dB)", "phase (deg)", ...fields], elements);
  }
  fillList(byId("warnings"), view.warnings);
  byId("beam-row").hidden = view.beams < 2;
  byId("beam").max = view.beams - 1;
  byId("command").textContent = view.command ?? "This page was started with Python objects, which no command can name.";
  byId("design-file").textContent = view.design_file ?? "A design file cannot name a board that exists only in Python.";
  showUnit();
}

function showUnit() {
  if (!status) return;
  const calibration = view?.calibration ? `calibration ${view.calibration.id}` : "no calibration";
  const serial = `serial ${status.device.serial ?? "not set"}`;
  byId("unit").textContent = [status.port, serial, ...(view && !view.settings.bits ? [calibration] : [])].join(", ");
}

function enableButtons() {
  // aria-disabled, since a disabled button would lose the keyboard's focus.
  for (const button of document.querySelectorAll("[data-job]")) {
    button.setAttribute("aria-disabled", status?.job.state === "running" || (isRefused && button.dataset.job !== "calibrate"));
  }
}

function showOutcome(text, kind = "") {
  Object.assign(byId("outcome"), { textContent: text, className: kind });
}

// `transmits` is "yes", "no" or "maybe".
function showTransmitting(transmits) {
  const badge = byId("transmitting");
  const text = transmits === "maybe" ? "may be transmitting" : "TRANSMITTING";
  if (badge.textContent !== text) badge.textContent = text;
  badge.hidden = transmits === "no";
}

function showDevice() {
  const { job, device } = status;
  const isRunning = job.state === "running";
  const isJobTransmitting = isRunning && job.mode === "tx" && status.connected;
  showTransmitting(isJobTransmitting && status.transmits === "no" ? "yes" : status.transmits);
  if (status.fault && status.fault !== shownFault) stopFollowing(); // or a slider would clear it, and transmit again
  shownFault = status.fault;
  byId("boot-transmit").hidden = !status.after_reset;
  fillList(byId("board-warnings"), [status.fault, status.after_reset].filter(Boolean));
  const beam = device.active_beam === null ? "live codes, which a reset loses" : `beam ${device.active_beam} of its table`;
  byId("holding").textContent = !status.connected ? "The link was lost. The next job connects again." : isRunning ? "" : `The board is on ${beam}.`;
}

function showStatus(answer) {
  const { job } = answer;
  const before = status?.job;
  const isOldJob = before && (job.number < before.number || (job.number === before.number && before.state !== "running"));
  status = { ...(status && answer.revision < status.revision ? status : answer), job: isOldJob ? before : job };
  showDevice();
  if (isOldJob) return schedulePoll();
  const isRunning = job.state === "running";
  Object.assign(byId("reality"), {
    textContent: answer.simulated ? "SIMULATED board" : "HARDWARE",
    className: answer.simulated ? "badge simulated" : "badge",
  });
  byId("running").hidden = !isRunning;
  showUnit();
  enableButtons();
  if (isRunning) {
    if (job.total) Object.assign(byId("progress"), { max: job.total, value: job.done });
    else byId("progress").removeAttribute("value");
    const text = `${JOB_NAMES[job.kind]}${job.stage ? `: ${job.stage.toLowerCase()}` : ""}...`;
    if (byId("outcome").textContent !== text) showOutcome(text);
  } else if (job.state !== "none") showEnding(job);
  schedulePoll();
}

function showEnding(job) {
  const name = JOB_NAMES[job.kind];
  const where = status.simulated ? " on a SIMULATED board" : "";
  if (job.state === "cancelled") showOutcome(`${name} was cancelled.`);
  else if (job.state === "failed") showOutcome(`${name} failed: ${job.error}`, "fail");
  else if (job.kind === "apply") showOutcome(`Applied${where}.`);
  else if (job.kind === "calibrate") showOutcome(`Calibrated${where}. New codes now correct for it.`, "pass");
  else showOutcome(`${name}: ${job.verdict}`, job.passed ? "pass" : "fail");
  fillList(byId("job-warnings"), job.warnings.filter((text) => text !== status.after_reset));
  if (job.text) {
    byId("job-text").textContent = (job.command ? `$ ${job.command}\n` : "") + job.text;
    byId("last-job").hidden = false;
  }
  if (job.kind === "calibrate" && measured) measured.isSuperseded = true;
  if (job.measured) measured = { ...job.measured, name: job.kind === "trim" ? "trimmed" : "measured" };
  if (job.state === "failed" || job.kind === "trim") byId("follow").checked = false; // it would undo the trim
  if (job.kind === "calibrate" || job.kind === "trim") changed();
  else if (job.measured) draw();
  if (waitingToApply) follow(waitingToApply);
}

// ---- Hardware jobs

function schedulePoll() {
  clearTimeout(pollTimer);
  pollTimer = setTimeout(poll, status.job.state === "running" ? POLL_MS : IDLE_POLL_MS);
}

async function poll() {
  const silence = setTimeout(() => board.can_transmit && showTransmitting("maybe"), SILENT_MS);
  try {
    showStatus(await request("/api/job"));
  } catch (error) {
    byId("running").hidden = true;
    if (board.can_transmit) showTransmitting("maybe");
    showOutcome(error.message, "fail");
  } finally {
    clearTimeout(silence);
  }
}

function confirmTransmit(action) {
  const dialog = byId("confirm");
  byId("confirm-text").textContent = `${action} Check that every output has its antenna or load, and that nobody is in the beam.`;
  dialog.returnValue = "no";
  dialog.showModal();
  return new Promise((resolve) => dialog.addEventListener("close", () => resolve(dialog.returnValue === "yes"), { once: true }));
}

async function startJob(kind, settings, isConfirmed) {
  const body = { kind, settings, transmit_confirmed: isConfirmed };
  if (kind === "trim") body.trim_readings = numberIn(byId("trim-readings"), "A trim");
  showStatus({ ...status, job: { number: status.job.number + 1, kind, mode: settings.mode, state: "running" } });
  clearTimeout(pollTimer);
  try {
    starting = request("/api/job", body);
    showStatus(await starting.finally(() => (starting = undefined)));
  } catch (error) {
    status = undefined; // the job never began, so take the server's word for the state
    await poll();
    throw error;
  }
}

function stopFollowing() {
  if (byId("mode").value === "tx") byId("follow").checked = false;
  isFollowConfirmed = false;
  waitingToApply = undefined;
}

// This reads no control and waits for no job, so nothing on the page can prevent it.
async function stopTransmitting() {
  stopFollowing();
  const overtaken = starting;
  const wasRunning = status?.job.state === "running"; // that job's ending is then the outcome
  if (!wasRunning) showOutcome("Stopping...");
  try {
    let answer = await request("/api/stop", {});
    if (overtaken) {
      await overtaken.catch(() => {}); // that job may have begun after the stop
      answer = await request("/api/stop", {});
    }
    showStatus(answer);
    if (answer.stop_error) showOutcome(answer.stop_error, "fail");
    else if (!wasRunning && status.job.state !== "running") showOutcome("Stopped: the board receives.");
  } catch (error) {
    showTransmitting("maybe");
    showOutcome(error.message, "fail");
  }
}

async function follow(settings) {
  const isBusy = !status || status.job.state === "running";
  // Changes made during a measurement are not applied behind the user's back when it ends.
  waitingToApply = isBusy && status?.job.kind === "apply" ? settings : undefined;
  if (isBusy || !byId("follow").checked || (settings.mode === "tx" && !isFollowConfirmed)) return;
  await startJob("apply", settings, isFollowConfirmed).catch((error) => showOutcome(error.message, "fail"));
}

async function clicked(button) {
  if (button.getAttribute("aria-disabled") === "true") return;
  const kind = button.dataset.job;
  try {
    const settings = kind === "calibrate" ? { mode: byId("mode").value } : readSettings();
    const stored = kind === "flash" || kind === "trim" ? ", and will start in transmit after every reset" : "";
    const isConfirmed = settings.mode === "tx" && (await confirmTransmit(`The board will transmit${stored}.`));
    if (settings.mode === "rx" || isConfirmed) await startJob(kind, settings, isConfirmed);
  } catch (error) {
    showOutcome(error.message, "fail");
  }
}

function saveFile(name, text) {
  const link = Object.assign(document.createElement("a"), { download: name, href: URL.createObjectURL(new Blob([text])) });
  link.click();
  URL.revokeObjectURL(link.href);
}

// ---- Start

function listen() {
  for (const slider of document.querySelectorAll("input[type=range]")) {
    const number = byId(`${slider.id}-number`);
    slider.addEventListener("input", () => (number.value = slider.value));
    number.addEventListener("input", () => (slider.value = number.value));
  }
  byId("method").addEventListener("input", showMethod);
  byId("has-bits").addEventListener("input", () => (byId("bits").hidden = !byId("has-bits").checked));
  for (const id of ["sidelobe", "sidelobe-number"]) byId(id).addEventListener("input", () => (byId("has-sidelobe").checked = true));
  byId("mode").addEventListener("input", () => {
    isFollowConfirmed = false;
    if (byId("mode").value === "tx") byId("follow").checked = false;
    else if (!byId("transmitting").hidden) stopTransmitting();
  });
  byId("controls").addEventListener("input", changed);
  byId("controls").addEventListener("submit", (event) => event.preventDefault());
  byId("follow").addEventListener("change", async ({ target }) => {
    isFollowConfirmed = false;
    if (target.checked && byId("mode").value === "tx") {
      target.checked = isFollowConfirmed = await confirmTransmit("The board will transmit each beam as you change it.");
    }
    if (target.checked) changed();
  });
  for (const button of document.querySelectorAll("[data-job]")) button.addEventListener("click", () => clicked(button));
  const onClick = (id, action) =>
    byId(id).addEventListener("click", () => Promise.resolve(action()).catch((error) => showOutcome(error.message, "fail")));
  onClick("cancel", () => request("/api/cancel", {}));
  onClick("stop", stopTransmitting);
  onClick("copy-command", () => navigator.clipboard.writeText(byId("command").textContent));
  onClick("save-design", () => view?.design_file && saveFile("beam.toml", view.design_file));
  onClick("save-report", async () => saveFile("report.html", (await request("/api/report")).html));
  byId("elements-box").addEventListener("toggle", draw);
  addEventListener("resize", draw);
}

try {
  board = await request("/api/board");
  document.title = `hwbeam: ${board.name}`;
  byId("board").textContent = board.title;
  byId("method").append(...board.methods.map((method) => new Option(method.name)));
  byId("method").value = board.first_method;
  byId("mode-row").hidden = !board.can_transmit;
  byId("stop").hidden = !board.can_transmit;
  for (const part of document.querySelectorAll(".planar")) part.hidden = !board.planar;
  if (board.planar) {
    byId("theta-label").textContent = "Steering, theta (deg)";
    byId("theta").min = 0;
    byId("nulls").placeholder = "40,0 30,90";
  }
  showMethod();
  listen();
  await poll();
  changed();
} catch (error) {
  showRefusal(error.message);
}
