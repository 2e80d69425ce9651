// Small helpers for the document. Text from the server is only ever set as textContent.

export const byId = (id) => document.getElementById(id);

export function element(name, properties = {}) {
  return Object.assign(document.createElement(name), properties);
}

// A screen reader repeats a live region whenever it is set, and setting it would also end a selection.
export function setText(id, text) {
  if (byId(id).textContent !== text) byId(id).textContent = text;
}

// A message has its commands in backquotes.
function listItem(text) {
  const item = element("li", { source: text });
  item.append(...text.split(/`([^`]*)`/).map((part, index) => (index % 2 ? element("code", { textContent: part }) : part)));
  return item;
}

export function fillList(id, texts) {
  const shown = [...byId(id).children].map((item) => item.source);
  if (!isSame(shown, texts)) byId(id).replaceChildren(...texts.map(listItem));
}

// A cell is its text, or the properties of its element.
export function fillTable(id, header, rows) {
  const rowOf = (cells, isHeader) => {
    const row = element("tr");
    cells.forEach((cell, column) => {
      const properties = typeof cell === "object" ? cell : { textContent: cell };
      row.append(element(isHeader || column === 0 ? "th" : "td", properties));
    });
    return row;
  };
  const table = byId(id);
  table.replaceChildren();
  table.createTHead().append(rowOf(header, true));
  table.createTBody().append(...rows.map((cells) => rowOf(cells, false)));
}

export function saveFile(name, text) {
  const link = element("a", { download: name, href: URL.createObjectURL(new Blob([text])) });
  link.click();
  URL.revokeObjectURL(link.href);
}

export const isSame = (one, other) => JSON.stringify(one) === JSON.stringify(other);

// Adding 0 turns a negative zero into a plain one.
export const figure = (value) => (typeof value === "number" ? (Math.round(value * 100) / 100 + 0).toFixed(2) : "");
