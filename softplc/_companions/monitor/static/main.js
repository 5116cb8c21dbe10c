// Asks for the PLC's state a few times a second, and hands it to the view that is open.

import { Refused, get } from "./api.js";
import { showAlarms } from "./alarms.js";
import { $, setText } from "./dom.js";
import { setAccess, setLinks } from "./editor.js";
import { showEvents } from "./events.js";
import { showHeader, showState } from "./header.js";
import { showLines } from "./lines.js";
import { showOverview, troublesOf } from "./overview.js";
import { showProgram, showUses } from "./program.js";
import { addTrend, showTrends } from "./trends.js";
import { showDevices, showVariables } from "./values.js";

const PAUSE = 200, KEPT = 300;
const VIEWS = {
  overview: showOverview, program: showProgram, trends: showTrends, alarms: showAlarms,
  devices: showDevices, variables: showVariables, lines: showLines, events: showEvents,
};

class Log {
  seen = 0;
  rows = [];

  take([rows, seen] = [[], this.seen]) {
    this.rows = [...rows.reverse(), ...this.rows].slice(0, KEPT); // the newest first
    this.seen = seen;
  }
}

let [trace, events, source, answeredAt, wake] = [new Log(), new Log(), null, null, null];

const openView = () => (Object.hasOwn(VIEWS, location.hash.slice(1)) ? location.hash.slice(1) : "overview");

function switchView() {
  for (const name of Object.keys(VIEWS)) {
    $(`view-${name}`).hidden = name !== openView();
    document.querySelector(`nav [href="#${name}"]`).ariaCurrent = name === openView() ? "page" : null;
  }
  scrollTo(0, 0);
  wake?.();
}

async function update() {
  const view = openView();
  const live = await get("live", { view, trace: trace.seen, events: events.seen });
  if (live.source === source) {
    trace.take(live.trace);
    events.take(live.events);
  } else { // the PLC or the monitor has restarted, and counts from 0 again
    [trace, events, source] = [new Log(), new Log(), live.source];
  }
  setAccess(live.access);
  showHeader(live, troublesOf(live));
  document.documentElement.style.setProperty("--header", `${document.querySelector("header").offsetHeight}px`);
  await VIEWS[view](live, events.rows, trace.rows);
}

function showConnection(failure) {
  document.body.classList.toggle("gone", Boolean(failure));
  $("gone").hidden = !failure;
  if (!failure) return;
  const since = answeredAt ? ` What you see is from ${answeredAt.toLocaleTimeString()}.` : "";
  setText($("gone"), failure instanceof Refused ? failure.message : `The PLC is not answering.${since}`);
  showState("unreachable");
}

setLinks({ trend: addTrend, find: showUses });
addEventListener("hashchange", switchView);
switchView();
for (;;) {
  try {
    await update();
    answeredAt = new Date();
    showConnection(null);
  } catch (failure) {
    showConnection(failure);
    if (failure.constructor !== Error && !(failure instanceof Refused)) console.warn(failure);
  }
  await new Promise((resume) => {
    wake = resume;
    setTimeout(resume, PAUSE);
  });
}
