// Variables, registers and trends.

import { Refused, get } from "./api.js";
import { $, keep, make, setText, shown } from "./dom.js";
import { edit } from "./editor.js";
import { Plot } from "./plot.js";

const OWNERS_SHOWN = 200, REGISTERS_SHOWN = 20, MOST_TRENDS = 8;

let trends = JSON.parse(localStorage.trends ?? "[]");

export function toggleTrend(name) {
  trends = trends.includes(name) ? trends.filter((each) => each !== name) : [...trends, name];
  trends = trends.slice(-MOST_TRENDS);
  localStorage.trends = JSON.stringify(trends);
}

const forcedIn = (live) => new Set(live.forces.flatMap(([name, , references]) => [name, ...references]));

export function showVariables(live) {
  const wanted = $("filter").value.trim().toLowerCase();
  const forced = forcedIn(live);
  const owners = live.owners.map(({ path, kind, rows }) => ({
    path, kind, wanted, trouble: live.blocks[path] ?? "",
    cells: rows
      .map(([label, value, words, where, units, quality]) => ({
        name: `${path}.${label}`, label, value, words: quality || words, where, units, quality,
        isForced: forced.has(where) || forced.has(`${path}.${label}`),
      }))
      .filter(({ name, where }) => `${name} ${where}`.toLowerCase().includes(wanted)),
  })).filter(({ cells }) => cells.length);
  keep($("owners"), owners.slice(0, OWNERS_SHOWN), ({ path }) => `${path} ${Boolean(wanted)}`, buildOwner);
  $("more-owners").hidden = owners.length > 0 && owners.length <= OWNERS_SHOWN;
  setText($("more-owners"), owners.length ? "Use the filter to see the rest." : "No variable matches.");
}

function buildOwner({ path, kind, wanted }) {
  const [fault, grid] = [make("span", "error"), make("div", "cells")];
  const isProgram = !path.includes(".");
  const summary = make("summary", "", make("b", "", path), make("span", "quiet", isProgram ? "program" : kind), fault);
  const node = make("details", "", summary, grid);
  node.open = isProgram || Boolean(wanted);
  return [node, ({ cells, trouble }) => {
    setText(fault, trouble.split(":")[0]);
    showCells(grid, cells);
  }];
}

function showCells(grid, cells) {
  keep(grid, cells, ({ name }) => name, ({ label, where }) => {
    const [text, note] = [make("span", "value"), make("span", "words")];
    const node = make("button", "cell", make("span", "name", label));
    if (where && where !== label) node.append(make("span", "where", where));
    node.append(text, note);
    return [node, (cell) => {
      node.dataset.name = cell.name;
      node.classList.toggle("forced", cell.isForced);
      node.onclick = () => edit(cell);
      text.className = `value ${cell.value === true ? "on" : cell.value === false ? "off" : ""}`;
      setText(text, `${brief(cell.value)} ${cell.units ?? ""}`.trim());
      node.classList.toggle("stale", Boolean(cell.quality));
      setText(note, cell.words);
    }];
  });
}

function brief(value) {
  return typeof value === "number" && !Number.isInteger(value) ? String(Number(value.toPrecision(7))) : shown(value);
}

export async function showRegisters(live) {
  const forced = forcedIn(live);
  let [entries, error] = [[], ""];
  try {
    entries = await get("entries", { first: $("first").value, count: REGISTERS_SHOWN });
  } catch (failure) {
    if (!(failure instanceof Refused)) throw failure;
    error = failure.message;
  }
  $("registers-error").hidden = !error;
  setText($("registers-error"), error);
  showCells($("registers"), entries.map(([name, value]) => (
    { name, label: name, where: name, value, words: "", isForced: forced.has(name) })));
}

export async function showTrends(live) {
  const readings = trends.length ? await get("read", trends.map((name) => ["name", name])) : [];
  $("no-trends").hidden = readings.length > 0;
  keep($("trends"), readings.map((each) => ({ ...each, seconds: live.now / 1e9 })), ({ name }) => name, ({ name }) => {
    const [text, remove, plot] = [make("b", ""), make("button", "last", "Remove"), new Plot(["--accent"])];
    remove.onclick = () => toggleTrend(name);
    const head = make("div", "figures", make("span", "", name, text), remove);
    return [make("div", "", head, plot.canvas), ({ value, error, seconds }) => {
      setText(text, error ?? brief(value));
      plot.add(seconds, typeof value === "boolean" ? Number(value) : value);
    }];
  });
}
