// Lists of events: those of this run, and before them those of the history.

import { get } from "./api.js";
import { $, keep, make, setText } from "./dom.js";
import { dayAndTime, short } from "./format.js";

const PAGE = 100, RELOAD = 30000;

export class EventList {
  stored = []; // the newest first, each with its number
  loadedAt = -Infinity;
  pages = 0;

  constructor(id, more, onlyAlarms) {
    Object.assign(this, { id, more, onlyAlarms });
    $(more).onclick = () => this.load(this.stored.at(-1)[0]);
  }

  async load(before) {
    const rows = await get("history", { before, ...(this.onlyAlarms && { alarms: 1 }) });
    this.stored = before ? [...this.stored, ...rows] : rows;
    this.pages = before ? this.pages + 1 : 1;
    this.loadedAt = performance.now();
    $(this.more).hidden = rows.length < PAGE;
  }

  // `recent` are [ms since the start, level, source, text, clock time, is it an alarm's].
  async show(live, recent) {
    if (live.kept && this.pages < 2 && (performance.now() > this.loadedAt + RELOAD || this.source !== live.source)) {
      this.source = live.source;
      await this.load(0);
    }
    const own = recent.filter((each) => each[5] || !this.onlyAlarms)
      .map(([since, level, source, text, date]) => [date, level, source, text, since]);
    const key = ([date, , source, text]) => `${date} ${source} ${text.slice(0, 200)}`;
    const seen = new Set(own.map(key));
    const rows = [...own, ...this.stored.map((each) => each.slice(1)).filter((each) => !seen.has(key(each)))];
    setText($(`${this.id}-note`), live.kept ? "" : "since the start; [history] in plc.toml keeps them");
    keep($(this.id), rows, key, ([date, level, source, text, since]) => {
      const when = make("td", "when", dayAndTime(date, 1));
      if (since !== undefined) when.title = `${(since / 1000).toFixed(3)} s after the start`;
      return [make("tr", level, when, make("td", "source", short(source, live)), make("td", "", text))];
    });
  }
}

const all = new EventList("events", "older-events", false);

export const showEvents = (live, events) => all.show(live, events);
