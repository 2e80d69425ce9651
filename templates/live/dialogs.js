// The two questions that the page asks. In each, the safe answer has the focus.

import { byId } from "./dom.js";
import { tableText } from "./board.js";

function ask(id, text) {
  const dialog = byId(id);
  byId(`${id}-text`).textContent = text;
  dialog.returnValue = "no";
  dialog.showModal();
  return new Promise((resolve) => dialog.addEventListener("close", () => resolve(dialog.returnValue === "yes"), { once: true }));
}

export function confirmTransmit(action) {
  return ask("confirm", `${action} Check that every output has its antenna or load, and that nobody is in the beam.`);
}

export function confirmReplace(name, table) {
  const wayBack = table.built_in
    ? "The command hwbeam select 0 --built-in brings it back."
    : "To keep a copy, stop this server and run hwbeam read --save-table FILE first.";
  const loss = table.trimmed ? ", and that trim is lost" : "";
  return ask("replace", `The board holds ${tableText(table)}. ${name} replaces all of it with what is on screen${loss}. ${wayBack}`);
}
