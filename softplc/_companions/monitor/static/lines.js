// The view of the ports, the scans and the line trace.

import { Chart } from "./chart.js";
import { $, figures, keep, make } from "./dom.js";
import { clockOf, timeOfDay } from "./format.js";

const ARROWS = { tx: "→", rx: "←", echo: "echo", note: "" };
const BAD_SIGNS = /^(no_reply|bad_|unexpected|wrong|exceptions|echoes|fifo_over|losses|uart|slave_bus_err)/;
const SPAN = 120000, GAP = 3000;

let held = null;

export function showLines(live, trace) {
  keep($("tasks"), live.tasks.map((task) => ({ ...task, time: clockOf(live) })), (task) => task.name, buildTask);
  keep($("ports"), live.ports, (port) => port.number, buildPort);
  held = $("hold").checked ? held ?? trace : null;
  const entries = (held ?? trace).filter((entry) => entry[5] || !$("only-bad").checked);
  keep($("trace"), entries, (entry) => entry, ([time, port, kind, raw, meaning, isBad]) => {
    const cells = [["when", timeOfDay(live.epoch + time / 1e6, 3)], ["source", `${port} ${ARROWS[kind]}`], ["raw", raw], ["", meaning]];
    return [make("tr", isBad ? "error" : "", ...cells.map((cell) => make("td", ...cell)))];
  });
}

function buildTask() {
  const [counts, times] = [make("div", "figures"), make("div", "figures")];
  const chart = new Chart(make("canvas", ""));
  const series = ["--series0", "--series1"].map((colour) => ({ colour, units: "ms", rows: [] }));
  let before = 0;
  const ms = (...values) => `${values.map((value) => value.toFixed(2)).join(" / ")} ms`;
  const legend = make("p", "legend", "The worst of each moment:", make("span", "scan", "scan time"), make("span", "", "lateness"));
  return [make("div", "", counts, times, chart.canvas, legend), (task) => {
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
    [task.scan_peak, task.late_peak].forEach((peak, n) => {
      const rows = series[n].rows.filter(([time]) => time > task.time - SPAN && time < task.time);
      const since = Math.max(before, task.time - GAP);
      series[n].rows = task.time > before ? [...rows, [since, task.time - since, peak, peak, peak]] : rows;
    });
    before = task.time;
    chart.show(series, Math.min(series[0].rows[0]?.[0] ?? task.time, task.time - 20000), task.time);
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
