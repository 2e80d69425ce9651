// Drawing. Each function replaces the contents of one element, at that element's present size.

const MARGIN = { left: 54, right: 14, top: 8, bottom: 34 };
// Five colours of Matplotlib's viridis, as in hwbeam's other u-v maps.
const COLOURS = [[68, 1, 84], [59, 82, 139], [33, 145, 140], [94, 201, 98], [253, 231, 37]];
const MAP_RANGE_DB = 50;
const CELL_OVERLAP = 1.15; // readings crowd at the horizon, so the rest are further apart than their mean
const MOST_LARGE_DOTS = 40; // more elements than this would overlap

function addShape(svg, name, attributes, text) {
  const shape = document.createElementNS(svg.namespaceURI, name);
  for (const [key, value] of Object.entries(attributes)) shape.setAttribute(key, value);
  if (text !== undefined) shape.textContent = text;
  svg.append(shape);
}

function ticks(low, high, step) {
  const first = Math.ceil(low / step);
  return Array.from({ length: Math.floor(high / step) - first + 1 }, (_, index) => (first + index) * step + 0);
}

// `x` and `y` each have low, high, step and label. Returns a function that adds one series.
function drawAxes(svg, x, y) {
  const { width, height } = svg.getBoundingClientRect();
  const [right, bottom] = [width - MARGIN.right, height - MARGIN.bottom];
  const clamp = (value, axis) => Math.min(axis.high, Math.max(axis.low, value));
  const across = (value) => MARGIN.left + ((value - x.low) / (x.high - x.low)) * (right - MARGIN.left);
  const down = (value) => bottom - ((clamp(value, y) - y.low) / (y.high - y.low)) * (bottom - MARGIN.top);
  svg.replaceChildren();
  for (const tick of ticks(x.low, x.high, x.step)) {
    addShape(svg, "path", { class: "grid", d: `M${across(tick)} ${MARGIN.top}V${bottom}` });
    addShape(svg, "text", { x: across(tick), y: bottom + 16, "text-anchor": "middle" }, tick);
  }
  for (const tick of ticks(y.low, y.high, y.step)) {
    addShape(svg, "path", { class: "grid", d: `M${MARGIN.left} ${down(tick)}H${right}` });
    addShape(svg, "text", { x: MARGIN.left - 5, y: down(tick) + 4, "text-anchor": "end" }, tick);
  }
  addShape(svg, "text", { x: (MARGIN.left + right) / 2, y: height - 3, "text-anchor": "middle" }, x.label);
  const turned = `translate(11 ${(MARGIN.top + bottom) / 2}) rotate(-90)`;
  addShape(svg, "text", { transform: turned, "text-anchor": "middle" }, y.label);
  return (kind, xs, ys, name) => {
    const points = xs.map((value, index) => `${across(value).toFixed(1)} ${down(ys[index]).toFixed(1)}`);
    const d = kind.includes("dots") ? points.map((point) => `M${point}h0`).join("") : `M${points.join("L")}`;
    addShape(svg, "path", { class: kind, d });
    if (name) addShape(svg, "text", { class: "series", x: across(xs[0]) + 4, y: down(ys[0]) - 4 }, name);
  };
}

export function drawCut(svg, view, measured, isMeasuredCurrent, held) {
  const { cut } = view;
  const sidelobe = (view.metrics.ideal ?? view.metrics.quantized)?.peak_sidelobe_db ?? -30;
  const lowest = Math.min(-60, sidelobe - 20, ...Object.values(view.limits).map((level) => level - 5));
  const floor = Math.max(-100, 10 * Math.floor(lowest / 10));
  const label = view.map_db ? `theta in the plane phi = ${cut.phi_deg} (deg)` : "angle from broadside (deg)";
  const step = svg.getBoundingClientRect().width < 520 ? 30 : 15;
  const add = drawAxes(svg, { low: -90, high: 90, step, label }, { low: floor, high: 0, step: 10, label: "level (dB)" });
  if (held) add("held", held.angles_deg, held.level_db);
  if (cut.ideal) add("ideal", cut.angles_deg, cut.ideal);
  add("quantized", cut.angles_deg, cut.quantized);
  if (measured) add(`dots measured${isMeasuredCurrent ? "" : " outdated"}`, measured.angles_deg, measured.level_db);
  for (const [name, level] of Object.entries(view.limits)) add("limit", [-90, 90], [level, level], `limit on ${name}`);
}

export function drawElements(gainSvg, phaseSvg, elements) {
  const numbers = elements.quantized.gain_db.map((_, index) => index);
  const step = 2 ** Math.max(0, Math.ceil(Math.log2(numbers.length / 8)));
  const x = { low: -0.5, high: numbers.length - 0.5, step, label: "element" };
  const weakest = elements.quantized.gain_db.reduce((low, gain) => (gain > -60 ? Math.min(low, gain) : low), -1);
  const floor = 10 * Math.floor(weakest / 10);
  for (const svg of [gainSvg, phaseSvg]) svg.classList.toggle("crowded", numbers.length > MOST_LARGE_DOTS);
  const addGains = drawAxes(gainSvg, x, { low: floor, high: 0, step: -floor / 2, label: "gain (dB)" });
  const addPhases = drawAxes(phaseSvg, x, { low: -180, high: 180, step: 180, label: "phase (deg)" });
  for (const stage of Object.keys(elements)) {
    addGains(`dots ${stage}`, numbers, elements[stage].gain_db);
    addPhases(`dots ${stage}`, numbers, elements[stage].phase_deg);
  }
}

function colourOf(levelDb) {
  const place = Math.min(1, Math.max(0, 1 + levelDb / MAP_RANGE_DB)) * (COLOURS.length - 1);
  const index = Math.min(COLOURS.length - 2, Math.floor(place));
  const mixed = COLOURS[index].map((low, channel) => low + (COLOURS[index + 1][channel] - low) * (place - index));
  return `rgb(${mixed.map(Math.round)})`;
}

// `points` are [u, v, level in dB], each drawn as a square of `size` in u.
function drawMap(canvas, points, size) {
  const [side, left, top, scale] = [280, 40, 8, 2];
  [canvas.width, canvas.height] = [390 * scale, 324 * scale];
  const pen = canvas.getContext("2d");
  const across = (u) => left + ((u + 1) / 2) * side;
  const down = (v) => top + ((1 - v) / 2) * side;
  const cell = (size * side) / 2 + 0.5;
  pen.scale(scale, scale);
  for (const [u, v, level] of points) {
    pen.fillStyle = colourOf(level);
    pen.fillRect(across(u) - cell / 2, down(v) - cell / 2, cell, cell);
  }
  for (let row = 0; row < side; row++) {
    pen.fillStyle = colourOf((-row / side) * MAP_RANGE_DB);
    pen.fillRect(left + side + 12, top + row, 12, 1.5);
  }
  pen.fillStyle = pen.strokeStyle = getComputedStyle(canvas).color;
  pen.font = "12px system-ui, sans-serif";
  pen.strokeRect(left, top, side, side);
  pen.textBaseline = "middle";
  for (const level of ticks(-MAP_RANGE_DB, 0, 10)) {
    pen.fillText(level || "0 dB", left + side + 28, top - (level / MAP_RANGE_DB) * side);
  }
  pen.textAlign = "center";
  for (const tick of ticks(-1, 1, 0.5)) {
    pen.fillText(tick, across(tick), top + side + 12);
    pen.fillText(tick, left - 15, down(tick));
  }
  pen.fillText("u", across(0), top + side + 27);
  pen.fillText("v", 6, down(0));
}

export function drawPredictedMap(canvas, rows) {
  const step = 2 / (rows.length - 1);
  const points = rows.flatMap((row, v) => row.map((level, u) => [u * step - 1, v * step - 1, level]));
  drawMap(canvas, points.filter((point) => point[2] !== null), step);
}

export function drawMeasuredMap(canvas, points) {
  drawMap(canvas, points, Math.min(0.1, CELL_OVERLAP * Math.sqrt(Math.PI / points.length)));
}
