// Asks for the PLC's state a few times a second, and hands it to the view that is open.

import { Refused, get } from "./api.js";
import { showAlarms } from "./alarms.js";
import { $, setText } from "./dom.js";
import { follow, setLinks } from "./editor.js";
import { EventList, showEvents } from "./events.js";
import { dayAndTime } from "./format.js";
import { showHeader, showState } from "./header.js";
import { showLines } from "./lines.js";
import { showOverview, troublesOf } from "./overview.js";
import { showProgram, showUses } from "./program.js";
import { addTrend, showTrends } from "./trends.js";
import { showDevices, showVariables } from "./values.js";

const PAUSE = 200, TRACE_KEPT = 300;
const VIEWS = {
  overview: showOverview, program: showProgram, trends: showTrends, alarms: showAlarms,
  devices: showDevices, variables: showVariables, lines: showLines, events: showEvents,
};

let [source, wake, trouble] = [null, null, null];
let [trace, seen] = [[], { trace: 0, events: 0 }]; // the newest first
const shownAt = {}; // by view

const openView = () => (Object.hasOwn(VIEWS, location.hash.slice(1)) ? location.hash.slice(1) : "overview");

function switchView() {
  for (const name of Object.keys(VIEWS)) {
    $(`view-${name}`).hidden = name !== openView();
    document.querySelector(`nav [href="#${name}"]`).ariaCurrent = name === openView() ? "page" : null;
  }
  scrollTo(0, 0);
  showConnection(trouble);
  wake?.();
}

function take(live) {
  if (live.source !== source) { // the PLC or the monitor has restarted, and counts from 0 again
    [source, trace, seen] = [live.source, [], { trace: 0, events: 0 }];
    EventList.restart();
    return;
  }
  const [records, upto] = live.trace ?? [[], seen.trace];
  trace = [...records.reverse(), ...trace].slice(0, TRACE_KEPT);
  EventList.take(live.events[0]);
  seen = { trace: upto, events: live.events[1] };
}

async function update(view) {
  const live = await get("live", { view, ...seen });
  take(live);
  follow(live);
  showHeader(live, troublesOf(live));
  document.documentElement.style.setProperty("--header", `${document.querySelector("header").offsetHeight}px`);
  shownAt[view] ??= Date.now(); // it may fail half drawn
  await VIEWS[view](live, trace);
  shownAt[view] = Date.now();
}

function showConnection(failure) {
  trouble = failure;
  document.body.classList.toggle("gone", Boolean(failure));
  $("gone").hidden = !failure;
  if (!failure) return;
  const at = shownAt[openView()];
  const since = at ? ` What you see is from ${dayAndTime(at)}.` : "";
  setText($("gone"), failure instanceof Refused ? failure.message : `The PLC is not answering.${since}`);
  showState(failure instanceof Refused ? "unknown" : "unreachable");
}

setLinks({ trend: addTrend, find: showUses });
addEventListener("hashchange", switchView);
switchView();
for (;;) {
  try {
    await update(openView());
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
