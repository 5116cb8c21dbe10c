// A strip chart of the last two minutes.

const SPAN = 120;
const GAP = 3; // seconds without a sample that break the line
const LEFT = 54, EDGE = 7, BOTTOM = 16;

export class Plot {
  // `colours` names a CSS variable for each series.
  constructor(colours, { fromZero = false } = {}) {
    this.canvas = document.createElement("canvas");
    Object.assign(this, { colours, fromZero, samples: [] });
  }

  add(time, ...values) {
    if (time === this.samples.at(-1)?.time) return;
    this.samples = this.samples.filter((each) => each.time > time - SPAN && each.time < time);
    this.samples.push({ time, values });
    this.draw(time);
  }

  draw(now) {
    const { canvas, samples } = this;
    const { clientWidth: width, clientHeight: height } = canvas;
    canvas.width = width * devicePixelRatio;
    canvas.height = height * devicePixelRatio;
    const pen = canvas.getContext("2d");
    pen.scale(devicePixelRatio, devicePixelRatio);
    const style = getComputedStyle(canvas);
    const colour = (name) => style.getPropertyValue(name);

    const all = samples.flatMap((each) => each.values).filter(Number.isFinite);
    const [low, high] = roundRange(this.fromZero ? 0 : Math.min(...all), Math.max(...all));
    const span = Math.min(Math.ceil((now - samples[0].time + 0.1) / 10) * 10, SPAN);
    const x = (time) => width - ((now - time) / span) * (width - LEFT);
    const y = (value) => EDGE + ((high - value) / (high - low)) * (height - EDGE - BOTTOM);

    pen.font = "11px system-ui, sans-serif";
    pen.textAlign = "right";
    for (const value of [low, (low + high) / 2, high]) {
      pen.fillStyle = colour("--rule");
      pen.fillRect(LEFT, Math.round(y(value)), width, 1);
      pen.fillStyle = colour("--quiet");
      pen.fillText(String(Number(value.toPrecision(6))), LEFT - 6, y(value) + 4);
    }
    pen.fillText("now", width, height - 2);
    pen.textAlign = "left";
    pen.fillText(`${span} s ago`, LEFT, height - 2);

    pen.lineWidth = 1.5;
    this.colours.forEach((name, series) => {
      pen.strokeStyle = colour(name);
      pen.beginPath();
      let last = -Infinity;
      for (const { time, values } of samples) {
        if (!Number.isFinite(values[series])) continue;
        pen[time - last > GAP ? "moveTo" : "lineTo"](x(time), y(values[series]));
        last = time;
      }
      pen.stroke();
    });
  }
}

function roundRange(low, high) {
  if (!(high > low)) return Number.isFinite(low) ? [low, low + 1] : [0, 1];
  const step = 10 ** Math.floor(Math.log10(high - low));
  return [Math.floor(low / step) * step, Math.ceil(high / step) * step];
}
