// The views of devices, and of variables and registers.

import { Refused, get } from "./api.js";
import { cellOf, showCells } from "./cells.js";
import { $, keep, make, setText } from "./dom.js";
import { short } from "./format.js";
import { showHealth, stationKey } from "./overview.js";

const OWNERS_SHOWN = 200, CELLS_SHOWN = 300, REGISTERS_SHOWN = 20;

const showGrid = (grid, cells) => showCells(grid, cells.slice(0, CELLS_SHOWN), "cell");

const cellsOf = ({ path, rows }) => rows.map(([label, ...row]) => cellOf(`${path}.${label}`, label, row));

export function showDevices(live) {
  const devices = live.stations.map((station) => {
    const owner = live.owners.find(({ path }) => path === station.name);
    const cells = owner ? cellsOf(owner).filter(({ reference }) => reference) : [];
    return { ...station, trouble: live.blocks[station.name] ?? "", cells };
  });
  $("no-devices").hidden = devices.length > 0;
  keep($("devices"), devices, (each) => stationKey(each, live), ({ name, kind, port, unit }) => {
    const [health, fault, grid] = [make("span", ""), make("p", "error"), make("div", "cells")];
    const title = make("h2", "tools", short(name, live), make("span", "quiet", `${kind}, port ${port}, unit ${unit}`), health);
    return [make("section", "", title, fault, grid), (device) => {
      showHealth(health, device);
      setText(fault, device.trouble);
      showGrid(grid, device.cells);
    }];
  });
}

export async function showVariables(live) {
  const wanted = $("filter").value.trim().toLowerCase();
  const places = new Set();
  // What several programs declare at one place is one variable. A station's points are its own.
  const isFirst = ({ label, reference }, path) => (
    !reference || path.includes(".") || (!places.has(`${label} ${reference}`) && places.add(`${label} ${reference}`)));
  const owners = live.owners.map((owner) => ({
    ...owner,
    wanted,
    trouble: live.blocks[owner.path] ?? "",
    label: live.programs.includes(owner.path) ? "program" : owner.path.includes(".") ? owner.kind : "shared",
    cells: cellsOf(owner).filter((cell) => (
      `${cell.name} ${cell.reference}`.toLowerCase().includes(wanted) && isFirst(cell, owner.path))),
  })).filter(({ cells }) => cells.length);
  keep($("owners"), owners.slice(0, OWNERS_SHOWN), ({ path, label }) => `${path} ${label} ${Boolean(wanted)}`, buildOwner);
  const isCut = owners.length > OWNERS_SHOWN || owners.some(({ cells }) => cells.length > CELLS_SHOWN);
  $("more-owners").hidden = owners.length > 0 && !isCut;
  setText($("more-owners"), owners.length ? "Use the filter to see the rest." : "No variable matches.");
  await showRegisters(new Set(live.forces.flatMap(([, , references]) => references)));
}

function buildOwner({ path, label, wanted }) {
  const [fault, grid] = [make("span", "error"), make("div", "cells")];
  const node = make("details", "", make("summary", "", make("b", "", path), make("span", "quiet", label), fault), grid);
  node.open = !path.includes(".") || Boolean(wanted);
  return [node, ({ cells, trouble }) => {
    setText(fault, trouble.split(":")[0]);
    showGrid(grid, node.open ? cells : []);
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
  showGrid($("registers"), entries.map(([name, value, quality]) => cellOf(name, name, [value, "", name, "", quality, forced.has(name)])));
}
