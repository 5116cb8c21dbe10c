// The views of devices, and of variables and registers.

import { Refused, get } from "./api.js";
import { cellBuilder, cellOf, forcedIn } from "./cells.js";
import { $, keep, make, setText } from "./dom.js";
import { short } from "./format.js";
import { showHealth } from "./overview.js";

const OWNERS_SHOWN = 200, CELLS_SHOWN = 300, REGISTERS_SHOWN = 20;

const showCells = (grid, cells) => keep(grid, cells.slice(0, CELLS_SHOWN), ({ name }) => name, cellBuilder("cell"));

const cellsOf = ({ path, rows }, forced) => rows.map(([label, ...row]) => cellOf(`${path}.${label}`, label, row, forced));

export function showDevices(live) {
  const forced = forcedIn(live);
  const devices = live.stations.map((station) => {
    const owner = live.owners.find(({ path }) => path === station.name);
    const cells = owner ? cellsOf(owner, forced).filter(({ reference }) => reference) : [];
    return { ...station, trouble: live.blocks[station.name] ?? "", cells };
  });
  $("no-devices").hidden = devices.length > 0;
  keep($("devices"), devices, ({ name }) => name, ({ name, kind, port, unit }) => {
    const [health, fault, grid] = [make("span", ""), make("p", "error"), make("div", "cells")];
    const title = make("h2", "tools", short(name, live), make("span", "quiet", `${kind}, port ${port}, unit ${unit}`), health);
    return [make("section", "", title, fault, grid), (device) => {
      showHealth(health, device);
      setText(fault, device.trouble);
      showCells(grid, device.cells);
    }];
  });
}

export async function showVariables(live) {
  const wanted = $("filter").value.trim().toLowerCase();
  const [forced, places] = [forcedIn(live), new Set()];
  // What several programs declare at one place is one variable. A station's points are its own.
  const isFirst = ({ label, reference }, path) => (
    !reference || path.includes(".") || (!places.has(`${label} ${reference}`) && places.add(`${label} ${reference}`)));
  const owners = live.owners.map((owner) => ({
    ...owner,
    wanted,
    trouble: live.blocks[owner.path] ?? "",
    label: live.programs.includes(owner.path) ? "program" : owner.path.includes(".") ? owner.kind : "shared",
    cells: cellsOf(owner, forced).filter((cell) => (
      `${cell.name} ${cell.reference}`.toLowerCase().includes(wanted) && isFirst(cell, owner.path))),
  })).filter(({ cells }) => cells.length);
  keep($("owners"), owners.slice(0, OWNERS_SHOWN), ({ path }) => `${path} ${Boolean(wanted)}`, buildOwner);
  const isCut = owners.length > OWNERS_SHOWN || owners.some(({ cells }) => cells.length > CELLS_SHOWN);
  $("more-owners").hidden = owners.length > 0 && !isCut;
  setText($("more-owners"), owners.length ? "Use the filter to see the rest." : "No variable matches.");
  await showRegisters(forced);
}

function buildOwner({ path, label, wanted }) {
  const [fault, grid] = [make("span", "error"), make("div", "cells")];
  const node = make("details", "", make("summary", "", make("b", "", path), make("span", "quiet", label), fault), grid);
  node.open = !path.includes(".") || Boolean(wanted);
  return [node, ({ cells, trouble }) => {
    setText(fault, trouble.split(":")[0]);
    showCells(grid, node.open ? cells : []);
  }];
}

async function showRegisters(forced) {
  let [entries, error] = [[], ""];
  try {
    entries = await get("entries", { first: $("first").value, count: REGISTERS_SHOWN });
  } catch (failure) {
    if (!(failure instanceof Refused)) throw failure;
    error = failure.message;
  }
  $("registers-error").hidden = !error;
  setText($("registers-error"), error);
  showCells($("registers"), entries.map(([name, value, quality]) => cellOf(name, name, [value, "", name, "", quality], forced)));
}
