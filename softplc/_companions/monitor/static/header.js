// What every view has above it: the state, a fault, changed files and forces.

import { $, button, keep, make, setText } from "./dom.js";
import { askForToken, release } from "./editor.js";
import { clockOf, duration, shown, timeOfDay } from "./format.js";
import { showLine } from "./program.js";

const ACCESS = { "read-only": "Read-only", locked: "Changes need the token", unlocked: "Changes allowed" };

export function showState(state) {
  $("state").className = `pill ${state}`;
  setText($("state"), state);
}

export function showHeader(live, troubles) {
  const title = `${live.programs.join(", ")} on ${live.host}`;
  const alarms = live.process_alarms.filter((each) => each.unacknowledged || (each.active && !isHidden(each)));
  const isNew = alarms.some((each) => each.unacknowledged);
  document.title = `${isNew ? "ALARM: " : ""}${live.forces.length ? "FORCED: " : ""}${title}`;
  setText($("title"), title);
  setText($("clock"), `${timeOfDay(clockOf(live))}, up ${duration(live.now / 1e6)}`);
  setText($("access"), ACCESS[live.access]);
  $("access").onclick = askForToken;
  $("access").disabled = live.access !== "locked";
  showState(live.state);

  $("badge").hidden = !(alarms.length + troubles.length);
  setText($("badge"), String(alarms.length + troubles.length));
  const at = live.fault_lines.findLast(([file]) => file !== null);
  $("fault").hidden = !live.fault;
  setText($("fault-text"), `Program fault: ${live.fault}`);
  $("fault-line").hidden = !at;
  $("fault-line").onclick = () => showLine(...at, live.fault_owner);
  $("changed").hidden = !live.changed_files.length;
  const files = live.changed_files.map((each) => each.split("/").at(-1)).join(", ");
  setText($("changed"), `Changed on disk, and not what is running: ${files}`);

  keep($("forces"), live.forces, ([name, value]) => `${name} ${value} ${live.access}`, ([name, value]) => {
    const end = button("Release", () => release(name), "last");
    end.disabled = live.access === "read-only";
    return [make("p", "banner warn", make("b", "", "Forced"), `${name} = ${shown(value)}`, end)];
  });
}

export const isHidden = ({ state }) => state === "shelved" || state === "out_of_service";
