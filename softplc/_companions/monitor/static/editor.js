// The dialog for every change: writing, forcing, acknowledging and shelving. It asks for the token.

import { post } from "./api.js";
import { $, button, setText } from "./dom.js";
import { shown } from "./format.js";

const READ_ONLY = "This monitor is read-only: it was started without a token.";

let access = "read-only";
const links = {}; // `trend` and `find`, which lead to other views

export const setLinks = (given) => Object.assign(links, given);

export function setAccess(now) {
  access = now;
}

export function edit({ name, value, reference, quality, isForced }) {
  const isLocal = name.includes("().");
  const given = () => ({ name, value: $("editor-value").value });
  const note = isLocal
    ? "A local variable, as it was at the end of the scan."
    : `A write sets it once. ${reference ? "A force holds it until it is released." : "Only a point, or what lies in memory, can be forced."}`;
  const buttons = isLocal ? [] : [
    action("Write", "write", given, isForced),
    isForced ? action("Release", "release", given) : action("Force", "force", given, !reference),
    leave("Trend", () => links.trend(name), !["number", "boolean"].includes(typeof value)),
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
  let error = "";
  if (access === "unlocked") {
    try {
      await post(operation, body);
      return;
    } catch (failure) {
      error = failure.message;
    }
  }
  open(title, { buttons: [action(label, operation, () => body)] });
  setText($("editor-error"), error);
}

function open(title, { note = "", value, quality = "", hasTime = false, buttons }) {
  setText($("editor-name"), title);
  setText($("editor-quality"), quality && `Not good: ${quality}`);
  setText($("editor-error"), "");
  setText($("editor-note"), access === "read-only" ? READ_ONLY : note);
  $("value-field").hidden = value === undefined;
  $("editor-value").value = shown(value ?? null);
  $("time-field").hidden = !hasTime;
  $("token-field").hidden = access !== "locked" || !buttons.length;
  $("editor-buttons").replaceChildren(...buttons, button("Close", () => $("editor").close(), "last"));
  $("editor").showModal();
  $("editor-value").select();
}

function takeToken() {
  if (!$("token-field").hidden) sessionStorage.token = $("token").value.replace(/[^ -~]/g, "").trim();
}

function action(label, operation, body, isOff = false) {
  const node = button(label, async () => {
    takeToken();
    try {
      await post(operation, body());
      $("editor").close();
    } catch (failure) {
      setText($("editor-error"), failure.message);
    }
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
