// The programs' alarms, each with what can be done about it.

import { $, button, keep, make, setText } from "./dom.js";
import { acknowledge, shelve, unshelve } from "./editor.js";
import { clockOf, day, dayAndTime, duration, timeOfDay } from "./format.js";
import { isHidden } from "./header.js";
import { EventList } from "./events.js";
import { showUses } from "./program.js";

const WORDS = { returned: "gone, not acknowledged", latched: "gone, but latched", out_of_service: "out of service" };
const happenings = new EventList("alarm-log", "older-alarms", true);

export const isAtRest = ({ state }) => state === "normal" || state === "suppressed";

export function listAlarms(parent, alarms, live) {
  const rank = (each) => (isAtRest(each) ? 3 : isHidden(each) ? 2 : each.unacknowledged ? 0 : 1);
  const sorted = alarms.toSorted((a, b) => rank(a) - rank(b) || a.priority - b.priority || b.since - a.since);
  keep(parent, sorted.map((each) => ({ ...each, today: day(clockOf(live)) })), (each) => each.name, buildAlarm);
}

function buildAlarm({ name }) {
  const [mark, text, details] = [make("span", "priority"), make("b", ""), make("span", "quiet")];
  const [done, hide] = [button("Acknowledge"), button("")];
  const buttons = make("span", "group last", done, hide, button("Logic", () => showUses(name)));
  const node = make("div", "", mark, make("span", "what", text, details), buttons);
  node.dataset.alarm = name;
  return [node, (alarm) => {
    const isShelved = alarm.state === "shelved";
    const came = 1000 * alarm.since;
    node.className = `alarm ${alarm.state} p${alarm.priority}`;
    setText(mark, `P${alarm.priority}`);
    setText(text, alarm.text);
    setText(details, [
      isShelved ? `shelved for ${duration(alarm.shelved_for)} more` : WORDS[alarm.state] ?? alarm.state,
      isHidden(alarm) && alarm.active && "active",
      came && `came ${day(came) === alarm.today ? timeOfDay(came) : dayAndTime(came)}`,
      alarm.first_out && "first out",
    ].filter(Boolean).join(" · "));
    done.hidden = !alarm.unacknowledged && !(isHidden(alarm) && alarm.active);
    done.onclick = () => acknowledge(name, alarm.text);
    setText(hide, isShelved ? "Unshelve" : "Shelve");
    hide.onclick = () => (isShelved ? unshelve : shelve)(name, alarm.text);
  }];
}

export async function showAlarms(live) {
  listAlarms($("all-alarms"), live.process_alarms, live);
  $("no-alarms").hidden = live.process_alarms.length > 0;
  await happenings.show(live);
}
