// Asks for the PLC's state a few times a second, and keeps the trace and the event log.

import { Refused, get } from "./api.js";
import { $, keep, make, setText } from "./dom.js";
import { setAccess, setUpEditor } from "./editor.js";
import { showState, showStatus } from "./status.js";
import { showRegisters, showTrends, showVariables, toggleTrend } from "./values.js";

const PAUSE = 200, KEPT = 300;
const ARROWS = { tx: "→", rx: "←", echo: "echo", note: "" };

class Log {
  seen = 0;
  rows = [];

  take([rows, seen]) {
    this.rows = [...rows.reverse(), ...this.rows].slice(0, KEPT); // the newest first
    this.seen = seen;
  }
}

let [trace, events, held, source] = [new Log(), new Log(), null, null];
let answeredAt = null;

function showLogs() {
  const row = (className, ...cells) => [make("tr", className, ...cells.map((cell) => make("td", "", cell)))];
  held = $("hold").checked ? held ?? trace.rows : null;
  const entries = (held ?? trace.rows).filter((entry) => entry[5] || !$("only-bad").checked);
  keep($("trace"), entries, (entry) => entry, ([time, port, kind, raw, meaning, isBad]) => (
    row(isBad ? "bad" : "", (time / 1e9).toFixed(4), port, ARROWS[kind], raw, meaning)));
  keep($("events"), events.rows, (event) => event, ([time, level, origin, text]) => (
    row(level, (time / 1000).toFixed(3), level, origin, text)));
}

async function update() {
  const live = await get("live", { trace: trace.seen, events: events.seen });
  if (live.source === source) {
    trace.take(live.trace);
    events.take(live.events);
  } else { // the PLC or the monitor has restarted, and counts from 0 again
    [trace, events, source] = [new Log(), new Log(), live.source];
  }
  setAccess(live.access);
  showStatus(live);
  showVariables(live);
  showLogs();
  await Promise.all([showRegisters(live), showTrends(live)]);
}

function showConnection(failure) {
  document.body.classList.toggle("stale", Boolean(failure));
  $("gone").hidden = !failure;
  if (!failure) return;
  const since = answeredAt ? ` What you see is from ${answeredAt.toLocaleTimeString()}.` : "";
  setText($("gone"), failure instanceof Refused ? failure.message : `The PLC is not answering.${since}`);
  showState("unreachable");
}

setUpEditor(toggleTrend);
for (;;) {
  try {
    await update();
    answeredAt = new Date();
    showConnection(null);
  } catch (failure) {
    showConnection(failure);
  }
  await new Promise((resume) => setTimeout(resume, PAUSE));
}
