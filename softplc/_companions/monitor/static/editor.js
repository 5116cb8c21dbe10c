// The dialog for every change: writing, forcing, acknowledging and shelving. It asks for the token.

import { Refused, post } from "./api.js";
import { $, button, setText } from "./dom.js";
import { isNumeric, shown } from "./format.js";

const READ_ONLY = "This monitor is read-only: it was started without a token.";
const UNANSWERED = "There was no answer. It may have been done, so look before you try again; it will not be done later.";
const LONGEST_TEXT = 200; // that the PLC gives whole

let [access, version] = ["read-only", null];
const links = {}; // `trend` and `find`, which lead to other views

export const setLinks = (given) => Object.assign(links, given);

export function setAccess(now) {
  access = now;
}

// Of the programs, as the open view shows them.
export function setVersion(shownNow) {
  version = shownNow;
}

export function edit({ name, value, reference, quality, isForced }) {
  const isLocal = name.includes("().");
  const given = () => ({ name, value: $("editor-value").value });
  const note = isLocal
    ? "A local variable, as it was at the end of the scan."
    : `A write sets it once. ${reference ? "A force holds it until it is released." : "Only a point, or what lies in memory, can be forced."}`;
  const buttons = isLocal ? [] : [
    action("Write", "write", given),
    isForced ? action("Release", "release", given) : action("Force", "force", given, !reference),
    leave("Trend", () => links.trend(name), !isNumeric(value)),
    leave("Where used", () => links.find(name), !/^\D/.test(name)),
  ];
  open(name, { note, value, quality, buttons });
}

export function release(name) {
  run(`Release ${name}`, "Release", "release", { name });
}

export function acknowledge(name, text) {
  run(text, "Acknowledge", "acknowledge", { name });
}

export function unshelve(name, text) {
  run(text, "Unshelve", "shelve", { name, ms: 0 });
}

export function shelve(name, text) {
  const given = () => ({ name, ms: Number($("shelve-for").value) });
  const note = "It is hidden for this long. What it stops stays stopped.";
  open(text, { note, hasTime: true, buttons: [action("Shelve", "shelve", given)] });
}

export function askForToken() {
  open("The token", { note: "It allows changes, and shows the source.", buttons: [leave("Use", takeToken, access === "read-only")] });
}

// At once, if that is allowed.
async function run(title, label, operation, body) {
  const buttons = [action(label, operation, () => body)];
  const error = access === "unlocked" ? await send(operation, { ...body, version }) : "";
  if (error === null) return;
  open(title, { buttons });
  setText($("editor-error"), error);
}

// Returns what went wrong, or null.
async function send(operation, body) {
  try {
    await post(operation, body);
    return null;
  } catch (failure) {
    return failure instanceof Refused ? failure.message : UNANSWERED;
  }
}

function open(title, { note = "", value, quality = "", hasTime = false, buttons }) {
  setText($("editor-name"), title);
  setText($("editor-quality"), quality && `Not good: ${quality}`);
  setText($("editor-error"), "");
  setText($("editor-note"), access === "read-only" ? READ_ONLY : note);
  $("value-field").hidden = value === undefined;
  const text = shown(value ?? null);
  const fits = [...text].length <= LONGEST_TEXT && !/[\r\n]/.test(text); // or else Write would alter it
  Object.assign($("editor-value"), { value: fits ? text : "", placeholder: fits ? "" : "It does not fit here; type it anew" });
  $("time-field").hidden = !hasTime;
  $("token-field").hidden = access !== "locked" || !buttons.length;
  $("editor-buttons").replaceChildren(...buttons, button("Close", () => $("editor").close(), "last"));
  if (!$("editor").open) $("editor").showModal();
  $("editor-value").select();
}

function takeToken() {
  if (!$("token-field").hidden) sessionStorage.token = $("token").value.replace(/[^ -~]/g, "").trim();
}

// It is for the programs as they are now: after a reload, the same name may mean something else.
function action(label, operation, body, isOff = false) {
  const seen = version;
  const node = button(label, async () => {
    takeToken();
    const given = body();
    const error = await send(operation, { ...given, version: seen });
    const isStillOpen = node.isConnected && $("editor").open;
    if (error === null && isStillOpen) $("editor").close();
    if (error === null) return;
    if (!isStillOpen) open(`${label} ${given.name}`, { buttons: [] });
    setText($("editor-error"), error);
  }, operation === "force" ? "warn" : "");
  return Object.assign(node, { disabled: isOff || access === "read-only" });
}

function leave(label, go, isOff) {
  const node = button(label, () => {
    go();
    $("editor").close();
  });
  return Object.assign(node, { disabled: isOff });
}
