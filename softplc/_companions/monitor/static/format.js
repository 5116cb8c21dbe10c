// Numbers and times as people read them.

export const shown = (value) => (value === null ? "None" : String(value));

// As text come what JSON cannot carry: NaN, infinity, and huge whole numbers. None may be a number not yet known.
export const isNumeric = (value) => typeof value !== "string" || /^(nan|-?inf|-?0x[0-9a-f]{14,})$/.test(value);

// Four digits, but never fewer than the whole number has.
export function brief(value) {
  if (typeof value !== "number" || Number.isInteger(value)) return shown(value);
  const size = Math.abs(value);
  if (size < 1e-4) return value.toExponential(2);
  return size >= 1000 ? value.toFixed(size < 1e5 ? 1 : 0) : String(Number(value.toPrecision(4)));
}

const two = (number) => String(number).padStart(2, "0");

export function timeOfDay(ms, digits = 0) {
  const date = new Date(ms);
  const fraction = digits ? `.${String(date.getMilliseconds()).padStart(3, "0").slice(0, digits)}` : "";
  return `${two(date.getHours())}:${two(date.getMinutes())}:${two(date.getSeconds())}${fraction}`;
}

export function day(ms) {
  const date = new Date(ms);
  return `${date.getFullYear()}-${two(date.getMonth() + 1)}-${two(date.getDate())}`;
}

export const dayAndTime = (ms, digits) => `${day(ms)} ${timeOfDay(ms, digits)}`;

export function duration(ms) {
  const seconds = Math.floor(ms / 1000);
  if (seconds < 120) return `${seconds} s`;
  if (seconds < 7200) return `${Math.floor(seconds / 60)} min`;
  return seconds < 172800 ? `${Math.floor(seconds / 3600)} h` : `${Math.floor(seconds / 86400)} d`;
}

// The controller's clock, which the browser's need not agree with.
export const clockOf = (live) => live.epoch + live.now / 1e6;

// With one program, its name would only be noise.
export const short = (name, { programs }) => (
  programs.length === 1 && name.startsWith(`${programs[0]}.`) ? name.slice(programs[0].length + 1) : name);
