// The view of trends: which values, over what time, and what they were at the cursor.

import { get } from "./api.js";
import { Chart } from "./chart.js";
import { $, button, keep, make, options, setText } from "./dom.js";
import { brief, clockOf, dayAndTime, isNumeric, short } from "./format.js";

const MOST = 8, SHORTEST = 2000, LONGEST = 3 * 365 * 864e5;
const SPANS = { "2 min": 12e4, "15 min": 9e5, "1 h": 36e5, "1 day": 864e5, "1 week": 6048e5 };

const chart = new Chart($("chart"));
const saved = JSON.parse(localStorage.chart ?? "{}");
let { names = null, span = SPANS["2 min"], end = null } = saved; // with no end, it follows the clock
let [live, due, pressedAt] = [null, 0, null];

function set(change) {
  ({ names, span, end } = { names, span, end, ...change });
  span = Math.min(Math.max(span, SHORTEST), LONGEST);
  if (end !== null && live && end >= clockOf(live)) end = null;
  localStorage.chart = JSON.stringify({ names, span, end });
  due = 0;
}

export function addTrend(name) {
  set({ names: [...(names ?? []).filter((each) => each !== name), name].slice(-MOST) });
  location.hash = "trends";
}

export async function showTrends(now) {
  live = now;
  const offered = live.overview.filter(({ value, error }) => !error && isNumeric(value)).map(({ name }) => name);
  const shown = names ?? offered.slice(0, 4);
  const others = [...new Set([...offered, ...(live.kept ?? [])])].filter((name) => !shown.includes(name));
  options($("add-trend"), [["", "Add a value"], ...others.map((name) => [name, short(name, live)])]);
  $("add-trend").hidden = !others.length;
  $("add-trend").onchange = () => set({ names: [...shown, $("add-trend").value].slice(-MOST) });
  for (const node of $("spans").children) node.classList.toggle("chosen", SPANS[node.textContent] === span);
  $("now").classList.toggle("chosen", end === null);
  $("no-trends").hidden = shown.length > 0;
  $("chart").hidden = $("csv").hidden = !shown.length;
  if (performance.now() < due || pressedAt !== null) return;

  due = performance.now() + Math.min(Math.max(span / 500, 400), 5000);
  const last = Math.round(end ?? clockOf(live));
  const first = Math.max(Math.round(last - span), 0);
  const query = [...shown.map((name) => ["name", name]), ["start", first], ["end", last]];
  const found = shown.length ? await get("trends", query).catch(tryAgain) : [];
  $("csv").href = `api/trends.csv?${new URLSearchParams(query)}`;
  const series = found.map((each, n) => ({ ...each, colour: `--series${n}`, isFlag: typeof each.value === "boolean" }));
  chart.show(series, first, last);
  showLegend();
}

// At once, or the next round would pass for a good one.
function tryAgain(failure) {
  due = 0;
  throw failure;
}

function showLegend() {
  const rows = chart.series.map((series) => ({ ...series, text: readingOf(series) }));
  keep($("legend"), rows, ({ name, colour }) => `${name} ${colour}`, ({ name, colour }) => {
    const [swatch, text] = [make("span", "swatch"), make("b", "")];
    swatch.style.background = `var(${colour})`;
    const remove = button("×", () => set({ names: chart.series.map((each) => each.name).filter((each) => each !== name) }), "plain");
    remove.ariaLabel = `Remove ${name}`;
    const node = make("span", "entry", swatch, short(name, live), text, remove);
    if (!live.kept?.includes(name)) node.title = "It has no history, so it is sampled from when it was chosen.";
    return [node, (row) => setText(text, row.text)];
  });
  $("legend").dataset.time = chart.cursor === null ? "now" : dayAndTime(chart.cursor, span < 6e4 ? 1 : 0);
}

function readingOf({ rows, value, units, quality, error, isFlag }) {
  const text = (number) => (isFlag ? String(Boolean(number)) : brief(number));
  if (error) return "missing";
  if (chart.cursor === null) return quality ? "not good" : `${text(value)} ${units}`;
  const [, , low = null, high] = rows.find(([time, length]) => time <= chart.cursor && chart.cursor < time + length) ?? [];
  if (low === null) return "no data";
  return `${text(low) === text(high) ? text(low) : `${text(low)} to ${text(high)}`} ${units}`;
}

function point(event) {
  chart.cursor = event && chart.timeAt(event.clientX);
  chart.selection = pressedAt === null || !event ? null : [chart.timeAt(pressedAt), chart.cursor];
  chart.draw();
  showLegend();
}

$("spans").append(...Object.entries(SPANS).map(([label, length]) => button(label, () => set({ span: length }))));
$("earlier").onclick = () => set({ end: chart.end - span / 2 });
$("later").onclick = () => set({ end: chart.end + span / 2 });
$("now").onclick = () => set({ end: null });
Object.assign($("chart"), {
  onpointermove: point,
  onpointerleave: (event) => event.pointerType === "mouse" && point(null),
  onpointerdown(event) {
    $("chart").setPointerCapture(event.pointerId);
    pressedAt = event.clientX;
    point(event);
  },
  onpointercancel: () => (pressedAt = null),
  onpointerup(event) {
    const [from, to] = [pressedAt ?? event.clientX, event.clientX].sort((a, b) => a - b);
    if (to - from > 12) set({ span: chart.timeAt(to) - chart.timeAt(from), end: chart.timeAt(to) });
    pressedAt = null;
    point(event);
  },
  onwheel(event) {
    event.preventDefault();
    const [factor, at] = [event.deltaY > 0 ? 1.25 : 0.8, chart.timeAt(event.clientX)];
    set({ span: span * factor, end: at + ((end ?? chart.end) - at) * factor });
  },
});
