// Lists of events: those of this run, and before them those of the history.

import { get } from "./api.js";
import { $, keep, make, setText } from "./dom.js";
import { clockOf, dayAndTime, short } from "./format.js";

const PAGE = 100, KEPT = 500, RELOAD = 30000;
const lists = [];

export class EventList {
  constructor(id, more, onlyAlarms) {
    Object.assign(this, { id, more, onlyAlarms });
    $(more).onclick = () => this.loadOlder();
    this.restart();
    lists.push(this);
  }

  static restart() {
    for (const each of lists) each.restart();
  }

  // They are [ms since the start, level, source, text, clock time, is it an alarm's, number], the oldest first.
  static take(events) {
    for (const each of lists) events.forEach((event) => each.take(event));
  }

  restart() {
    this.own = []; // of this run, the newest first, with none missing since `wholeSince`
    this.stored = []; // of the history, the newest first, with none missing
    Object.assign(this, { next: 0, wholeSince: null, pages: 1, due: 0, loadedAt: -Infinity });
  }

  take([since, level, source, text, date, isAlarm, number]) {
    if (number !== this.next) [this.own, this.wholeSince] = [[], date];
    this.next = number + 1;
    if (this.onlyAlarms && !isAlarm) return;
    this.own.unshift({ key: `own ${number} ${date}`, date, level, source, text, since });
    if (this.own.splice(KEPT).length) this.wholeSince = this.own.at(-1).date;
  }

  async fetch(before) {
    const rows = await get("history", { before, ...(this.onlyAlarms && { alarms: 1 }) });
    return rows.map(([number, date, level, source, text]) => ({ key: `${number} ${date}`, number, date, level, source, text }));
  }

  // Those of the history that are not among our own.
  others() {
    const content = ({ date, source, text }) => `${date} ${source} ${text.slice(0, 200)}`;
    const seen = new Set(this.own.map(content));
    return this.stored.filter((each) => !seen.has(content(each)));
  }

  async loadOlder() {
    const before = this.others().length;
    while (this.others().length === before && this.stored.length === this.pages * PAGE) {
      const last = this.stored.at(-1).number;
      const rows = await this.fetch(last);
      if (this.stored.at(-1)?.number !== last) return;
      [this.stored, this.pages] = [[...this.stored, ...rows], this.pages + 1];
    }
  }

  // Older pages stay only if the newest reaches back to them.
  async loadNewest(live) {
    const rows = await this.fetch(0);
    const meets = this.stored.findIndex(({ key }) => key === rows.at(-1)?.key);
    if (meets < 0) this.pages = 1;
    this.stored = [...rows, ...this.stored.slice(meets + 1)].slice(0, meets < 0 ? rows.length : this.pages * PAGE);
    [this.due, this.loadedAt] = [performance.now() + RELOAD, clockOf(live)];
  }

  note(live) {
    const since = this.wholeSince === null ? "the start" : dayAndTime(this.wholeSince);
    if (!live.kept) return `since ${since}; [history] in plc.toml keeps them`;
    const isOnItsWay = this.wholeSince !== null && this.loadedAt < this.wholeSince + 2 * live.interval;
    return isOnItsWay ? `some from before ${since} may not have reached the history yet` : "";
  }

  async show(live) {
    if (live.kept && performance.now() > this.due) await this.loadNewest(live);
    const rows = [...this.own, ...this.others()];
    $(this.more).hidden = this.stored.length < this.pages * PAGE;
    setText($(`${this.id}-note`), this.note(live));
    keep($(this.id), rows, ({ key }) => key, ({ date, level, source, text, since }) => {
      const when = make("td", "when", dayAndTime(date, 1));
      if (since !== undefined) when.title = `${(since / 1000).toFixed(3)} s after the start`;
      return [make("tr", level, when, make("td", "source", short(source, live)), make("td", "", text))];
    });
  }
}

const all = new EventList("events", "older-events", false);

export const showEvents = (live) => all.show(live);
