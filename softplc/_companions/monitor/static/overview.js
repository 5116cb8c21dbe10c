// What an operator needs first.

import { isAtRest, listAlarms } from "./alarms.js";
import { cellOf, showCells } from "./cells.js";
import { $, keep, make, setText } from "./dom.js";
import { acknowledge } from "./editor.js";
import { duration, short } from "./format.js";

const TROUBLES_SHOWN = 8;

// What is wrong, other than the programs' own alarms.
export function troublesOf(live) {
  return [
    ...live.alarms.filter((text) => !live.fault || !text.includes(live.fault)).map((text) => ["PLC", text]),
    ...live.ports.map((port) => [`Port ${port.number}`, port.down || port.warning]),
    ...Object.entries(live.blocks).map(([name, text]) => [short(name, live), text]),
  ].filter(([, text]) => text);
}

export function showOverview(live) {
  const [alarms, troubles] = [live.process_alarms.filter((each) => !isAtRest(each)), troublesOf(live)];
  listAlarms($("standing"), alarms, live);
  $("acknowledge-all").hidden = alarms.filter((each) => each.unacknowledged).length < 2;
  $("acknowledge-all").onclick = () => acknowledge("", "All alarms");
  $("all-well").hidden = alarms.length + troubles.length > 0 || live.state !== "running";
  if (live.state !== "running") troubles.unshift(["PLC", `It is ${live.state}.`]);
  if (troubles.length > TROUBLES_SHOWN) troubles.splice(TROUBLES_SHOWN - 1, Infinity, ["And", `${troubles.length - TROUBLES_SHOWN + 1} more`]);
  keep($("faults"), troubles, String, ([name, text]) => [make("p", "trouble", make("b", "", name), " ", text)]);

  const tiles = live.overview.map(({ name, value = "?", words, reference, units, quality, forced, error }) => (
    cellOf(name, short(name, live).replace(/\.value$/, ""), [value, words, reference, units, error ?? quality, forced])));
  showCells($("tiles"), tiles, "tile");
  keep($("sequences"), live.sequences, (each) => `${short(each.name, live)} ${each.steps}`, (each) => buildSequence(each, live));
  const stations = live.stations.map((each) => ({ ...each, trouble: live.blocks[each.name] }));
  keep($("stations"), stations, (each) => stationKey(each, live), (each) => buildStation(each, live));
  for (const id of ["sequences", "stations"]) $(`${id}-card`).hidden = !live[id].length;
  $("values-card").hidden = !tiles.length;
}

function buildSequence({ name, steps }, live) {
  const [note, boxes] = [make("span", "quiet"), steps.map((step) => make("span", "step", step))];
  const node = make("div", "sequence", make("p", "", make("b", "", short(name, live)), " ", note), make("p", "steps", ...boxes));
  return [node, ({ step, elapsed, held, timed_out: isLate }) => {
    setText(note, `for ${duration(elapsed)}${held ? ", held" : ""}${isLate ? ", timed out" : ""}`);
    boxes.forEach((box, at) => {
      box.className = `step ${steps[at] === step ? `current ${isLate ? "late" : ""}` : ""}`;
    });
  }];
}

export const stationKey = ({ name, kind, port, unit }, live) => `${short(name, live)} ${kind} ${port} ${unit}`;

export function showHealth(node, { contact, trouble }) {
  const isPoor = contact === "online" && trouble;
  node.className = `health last ${isPoor ? "poor" : contact}`;
  setText(node, isPoor ? "in trouble" : contact);
}

function buildStation({ name, port, unit }, live) {
  const health = make("span", "");
  const node = make("a", "station", make("b", "", short(name, live)), make("span", "quiet", `port ${port}, unit ${unit}`), health);
  node.href = "#devices";
  return [node, (station) => showHealth(health, station)];
}
