// A value as every view shows it: with its units, struck out if it is stale, and marked if it is forced.

import { keep, make, setText } from "./dom.js";
import { edit } from "./editor.js";
import { brief } from "./format.js";

// A row of the PLC's, without its name, as a cell.
export function cellOf(name, label, [value, words, reference, units, quality, isForced]) {
  return { name, label, value, words, reference, units, quality, isForced: Boolean(isForced) };
}

// `kind` is "cell", "tile" or "chip".
export function showCells(parent, cells, kind) {
  keep(parent, cells, ({ name, label, reference }) => `${name} ${label} ${reference}`, (cell) => build(cell, kind));
}

function build({ name, label, reference }, kind) {
  const [text, units, note] = [make("span", "value"), make("span", "units"), make("span", "words")];
  const node = make("button", kind, make("span", "name", label));
  if (kind === "cell" && reference && reference !== label) node.append(make("span", "where", reference));
  node.append(make("span", "reading", text, units), note);
  node.dataset.name = name;
  return [node, (cell) => {
    node.classList.toggle("forced", cell.isForced);
    node.classList.toggle("stale", Boolean(cell.quality));
    node.title = cell.quality || cell.words || "";
    node.onclick = () => edit(cell);
    text.className = `value ${cell.value === true ? "on" : cell.value === false ? "off" : ""}`;
    setText(text, cell.value === "" ? "–" : brief(cell.value));
    setText(units, cell.units ?? "");
    setText(note, cell.quality?.split(":")[0] || cell.words || "");
  }];
}
