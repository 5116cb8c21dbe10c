// The header, the faults, the tasks and the ports.

import { $, figures, keep, make, setText, shown } from "./dom.js";
import { release } from "./editor.js";
import { Plot } from "./plot.js";

const ACCESS = { "read-only": "Read-only", locked: "Changes need the token", unlocked: "Changes allowed" };
const BAD_SIGNS = /^(no_reply|bad_|unexpected|wrong|exceptions|echoes|fifo_over|losses|uart|slave_bus_err)/;

export function showState(state) {
  $("state").className = `pill ${state}`;
  setText($("state"), state);
}

export function showStatus(live) {
  const seconds = Math.floor(live.now / 1e9);
  const clock = new Date(seconds * 1000).toISOString().slice(11, 19);
  const title = `${live.programs.join(", ")} on ${live.host}`;
  document.title = `${live.forces.length ? "FORCED: " : ""}${title}`;
  setText($("title"), title);
  setText($("uptime"), `up ${seconds < 86400 ? "" : `${Math.floor(seconds / 86400)} d `}${clock}`);
  setText($("access"), ACCESS[live.access]);
  showState(live.state);
  showForces(live);
  showFaults(live);
  keep($("tasks"), live.tasks.map((task) => ({ ...task, seconds: live.now / 1e9 })), (task) => task.name, buildTask);
  keep($("ports"), live.ports, (port) => port.number, buildPort);
}

function showForces({ forces, access }) {
  keep($("forces"), forces, ([name, value]) => `${name} ${value} ${access}`, ([name, value]) => {
    const button = make("button", "last", "Release");
    button.disabled = access === "read-only";
    button.onclick = () => release(name);
    return [make("p", "banner forced", make("b", "", "Forced"), `${name} = ${shown(value)}`, button)];
  });
}

function showFaults({ fault, alarms, ports, blocks }) {
  const faults = [
    ["Program fault", fault],
    ...alarms.map((text) => ["Alarm", text]),
    ...ports.map((port) => [`Port ${port.number}`, port.down || port.warning]),
    ...Object.entries(blocks),
  ].filter(([, text]) => text);
  if (faults.length > 8) faults.splice(7, Infinity, ["And", `${faults.length - 7} more`]);
  keep($("faults"), faults, String, ([name, text]) => [
    make("p", "banner bad", make("span", "", make("b", "", name), " ", text)),
  ]);
}

function buildTask() {
  const [counts, times] = [make("div", "figures"), make("div", "figures")];
  const plot = new Plot(["--accent", "--second"], { fromZero: true });
  const ms = (...values) => `${values.map((value) => value.toFixed(2)).join(" / ")} ms`;
  const legend = make("p", "legend", "Worst in each moment, in ms:", make("span", "scan", "scan time"), make("span", "", "lateness"));
  return [make("div", "", counts, times, plot.canvas, legend), (task) => {
    figures(counts, [
      ["task", task.name],
      ["period", `${task.period} ms`],
      ["scans", task.scans],
      ["overruns", task.overruns, task.overruns],
    ]);
    figures(times, [
      ["scan time, mean / max", ms(task.scan_mean, task.scan_max)],
      ["lateness, p99 / max", ms(task.late_p99, task.late_max)],
    ]);
    plot.add(task.seconds, task.scan_peak, task.late_peak);
  }];
}

function buildPort() {
  const percent = (share) => `${Math.round(100 * share)}%`;
  const [head, counters] = [make("div", "figures"), make("div", "figures")];
  return [make("div", "", head, counters), (port) => {
    figures(head, [
      [`port ${port.number}`, port.device, port.down],
      ["line", port.line],
      ["load", percent(port.load)],
      ...(port.demand ? [["periods need", percent(port.demand), port.warning]] : []),
      ["FIFO", `${port.fifo} of ${port.fifo_size}`, port.fifo >= port.fifo_size],
      ...Object.entries(port.signals).map(([name, on]) => [name, on ? "on" : "off"]),
      ["user", port.user || "none"],
    ]);
    const counted = Object.entries(port.counters).filter(([, count]) => count);
    figures(counters, counted.map(([name, count]) => [name.replaceAll("_", " "), count, BAD_SIGNS.test(name)]));
  }];
}
