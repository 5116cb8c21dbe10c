// Asks for the PLC's state a few times a second, and hands it to the view that is open.

import { Refused, get } from "./api.js";
import { showAlarms } from "./alarms.js";
import { $, setText } from "./dom.js";
import { setAccess, setLinks, setVersion } from "./editor.js";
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
const drawn = {}; // by view: when, and from which version of the programs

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
  const live = await get("live", { view, ...seen }).catch((failure) => {
    showState(failure instanceof Refused ? "unknown" : "unreachable");
    throw failure;
  });
  take(live);
  setAccess(live.access);
  showHeader(live, troublesOf(live));
  document.documentElement.style.setProperty("--header", `${document.querySelector("header").offsetHeight}px`);
  drawn[view] ??= { at: Date.now(), version: live.version }; // it may fail half drawn
  if (view === openView()) setVersion(drawn[view].version);
  await VIEWS[view](live, trace);
  drawn[view] = { at: Date.now(), version: live.version };
}

function showConnection(failure) {
  trouble = failure;
  setVersion(drawn[openView()]?.version ?? "none");
  document.body.classList.toggle("gone", Boolean(failure));
  $("gone").hidden = !failure;
  if (!failure) return;
  const at = drawn[openView()]?.at;
  const since = at ? ` What you see is from ${dayAndTime(at)}.` : "";
  setText($("gone"), failure instanceof Refused ? failure.message : `The PLC is not answering.${since}`);
  if (!(failure instanceof Refused)) showState("unreachable");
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
