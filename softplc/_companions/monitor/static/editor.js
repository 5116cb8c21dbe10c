// The dialog in which a value is written or forced.

import { post } from "./api.js";
import { $, setText, shown } from "./dom.js";

let access = "read-only";
let name = "";

export function setUpEditor(onTrend) {
  $("write").onclick = () => change("write");
  $("force").onclick = () => change($("force").textContent.toLowerCase());
  $("close").onclick = () => $("editor").close();
  $("trend").onclick = () => {
    onTrend(name);
    $("editor").close();
  };
}

export function setAccess(now) {
  access = now;
}

export function edit(cell) {
  name = cell.name;
  setText($("editor-name"), name);
  setText($("editor-error"), "");
  setText($("force"), cell.isForced ? "Release" : "Force");
  setText($("editor-note"), access === "read-only"
    ? "This monitor is read-only: it was started without a token."
    : `A write sets it once. ${cell.where ? "A force holds it until it is released." : "Only what lies in memory can be forced."}`);
  $("editor-value").value = shown(cell.value);
  $("token-field").hidden = access !== "locked";
  $("write").disabled = access === "read-only" || cell.isForced;
  $("force").disabled = access === "read-only" || !cell.where;
  $("editor").showModal();
  $("editor-value").select();
}

export function release(forced) {
  edit({ name: forced, value: "", where: forced, isForced: true });
  if (access === "unlocked") change("release");
}

async function change(operation) {
  if (!$("token-field").hidden) sessionStorage.token = $("token").value.replace(/[^ -~]/g, "").trim();
  try {
    await post(operation, { name, value: $("editor-value").value });
    $("editor").close();
  } catch (failure) {
    setText($("editor-error"), failure.message);
  }
}
