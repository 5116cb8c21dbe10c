// A chart with one axis of clock time, and a lane for each kind of unit.
//
// A series has rows of [time, span, low, high, last]. Each is drawn from its low to its high, so no
// peak is lost. A low of null is a gap, and a last of null breaks the line.

import { brief, day, timeOfDay } from "./format.js";

const LEFT = 58, RIGHT = 8, AXIS = 34, BETWEEN = 16, FLAG = 26;
const [SECOND, MINUTE, HOUR, DAY] = [1e3, 6e4, 36e5, 864e5];
const STEPS = [
  ...[0.25, 0.5, 1, 2, 5, 10, 15, 30].map((n) => n * SECOND), ...[1, 2, 5, 10, 15, 30].map((n) => n * MINUTE),
  ...[1, 2, 3, 6, 12].map((n) => n * HOUR), ...[1, 2, 7, 14, 30, 90, 365].map((n) => n * DAY),
];

export class Chart {
  series = [];
  cursor = null; // a time
  selection = null; // two

  constructor(canvas) {
    this.canvas = canvas;
  }

  timeAt(clientX) {
    const { left, width } = this.canvas.getBoundingClientRect();
    const share = Math.min(Math.max((clientX - left - LEFT) / (width - LEFT - RIGHT), 0), 1);
    return this.start + share * (this.end - this.start);
  }

  show(series, start, end) {
    Object.assign(this, { series, start, end });
    this.draw();
  }

  draw() {
    const { canvas, start, end } = this;
    const { clientWidth: width, clientHeight: height } = canvas;
    [canvas.width, canvas.height] = [width * devicePixelRatio, height * devicePixelRatio];
    const pen = canvas.getContext("2d");
    pen.scale(devicePixelRatio, devicePixelRatio);
    pen.font = "11px system-ui, sans-serif";
    const style = getComputedStyle(canvas);
    const colour = (name) => style.getPropertyValue(name);
    const x = (time) => LEFT + ((time - start) / (end - start)) * (width - LEFT - RIGHT);

    pen.textAlign = "center";
    let lastDay = null;
    for (const [time, step] of ticks(start, end, (width - LEFT) / 85)) {
      pen.fillStyle = colour("--rule");
      pen.fillRect(Math.round(x(time)), 0, 1, height - AXIS + 4);
      pen.fillStyle = colour("--quiet");
      const at = Math.min(x(time), width - 32);
      const label = timeOfDay(time, step < SECOND ? 2 : 0).slice(0, step < MINUTE ? undefined : 5);
      pen.fillText(step < DAY ? label : day(time), at, height - AXIS + 17);
      if (step < DAY && day(time) !== lastDay) pen.fillText(day(time), at, height - 3);
      lastDay = day(time);
    }

    const lanes = [...Map.groupBy(this.series, (each) => (each.isFlag || !each.units ? each : each.units)).values()];
    const flags = lanes.filter(([first]) => first.isFlag).length;
    const room = height - AXIS - BETWEEN * lanes.length;
    let top = BETWEEN;
    for (const lane of lanes) {
      const isThin = lane[0].isFlag && flags < lanes.length;
      const size = isThin ? FLAG : flags < lanes.length ? (room - FLAG * flags) / (lanes.length - flags) : room / flags;
      drawLane(pen, lane, { x, top, size, right: width - RIGHT, colour });
      top += size + BETWEEN;
    }

    pen.fillStyle = colour("--ink");
    if (this.cursor !== null) pen.fillRect(Math.round(x(this.cursor)), 0, 1, height - AXIS);
    if (this.selection) {
      pen.globalAlpha = 0.12;
      pen.fillRect(x(this.selection[0]), 0, x(this.selection[1]) - x(this.selection[0]), height - AXIS);
    }
  }
}

function drawLane(pen, lane, { x, top, size, right, colour }) {
  const values = lane.flatMap(({ rows }) => rows.flatMap((row) => row.slice(2, 4))).filter((each) => each !== null);
  const [low, high] = lane[0].isFlag ? [0, 1] : roundRange(Math.min(...values), Math.max(...values));
  const y = (value) => top + ((high - value) / (high - low)) * size;
  pen.textAlign = "right";
  for (const value of size > 50 && !lane[0].isFlag ? [low, (low + high) / 2, high] : [low, high]) {
    pen.fillStyle = colour("--rule");
    pen.fillRect(LEFT, Math.round(y(value)), right - LEFT, 1);
    pen.fillStyle = colour("--quiet");
    const label = lane[0].isFlag ? ["off", "on"][value] : Math.abs(value) < 1e7 ? String(Number(value.toPrecision(7))) : brief(value);
    pen.fillText(`${label}${value === high && lane[0].units ? ` ${lane[0].units}` : ""}`, LEFT - 5, y(value) + 4, LEFT - 6);
  }
  pen.save();
  pen.beginPath();
  pen.rect(LEFT, top - 2, right - LEFT, size + 4);
  pen.clip();
  for (const series of lane) drawSeries(pen, series.rows, x, y, colour(series.colour));
  pen.restore();
}

function drawSeries(pen, rows, x, y, colour) {
  Object.assign(pen, { fillStyle: colour, strokeStyle: colour, lineWidth: 1.5, lineJoin: "round" });
  pen.beginPath();
  let before = null;
  for (const [time, span, low, high, last] of rows) {
    if (low !== null) {
      const [left, wide] = [x(time), Math.max(x(time + span) - x(time), 1)];
      const isJoined = before !== null && time <= before + 1;
      pen.globalAlpha = wide > 3 && isJoined && last !== null ? 0.3 : 1;
      pen.fillRect(left, y(high) - 0.75, wide, y(low) - y(high) + 1.5);
      if (last !== null) pen[isJoined ? "lineTo" : "moveTo"](left + wide, y(last));
    }
    before = last === null ? null : time + span;
  }
  pen.globalAlpha = 1;
  pen.stroke();
}

// At round times of the local clock.
function* ticks(start, end, most) {
  const step = STEPS.find((each) => (end - start) / each <= most) ?? end - start;
  const offset = (time) => new Date(time).getTimezoneOffset() * MINUTE;
  const base = offset(start);
  for (let time = Math.ceil((start - base) / step) * step + base; time <= end; time += step) {
    yield [step > HOUR ? time + offset(time) - base : time, step];
  }
}

function roundRange(low, high) {
  if (!Number.isFinite(low)) return [0, 1];
  const least = Math.max(Math.abs(high) / 50, 1e-9); // so that noise in the last digit looks like noise
  if (high - low < least) [low, high] = low === 0 ? [0, 1] : [low - least / 2, high + least / 2];
  const step = 10 ** Math.floor(Math.log10((high - low) / 1.5));
  const [fewest, most] = [Math.floor(low / step), Math.ceil(high / step)];
  return [fewest * step, (most + ((most - fewest) % 2)) * step]; // so that the middle is round too
}
