// The online view: the running source, with the values that each line uses.

import { Refused, get } from "./api.js";
import { cellOf, showCells } from "./cells.js";
import { $, make, options, setText } from "./dom.js";
import { askForToken } from "./editor.js";

let [file, instance, loaded] = [0, "", null];
let opened = null; // the version, number and name of the file that was last loaded
let [isNewlyOpen, links] = [true, null];
let rows = []; // each with its number, its node, its place for values, and its uses
let sought = null; // a name whose uses are marked, and which of them was last gone to
let toShow = null; // a line, and where on the screen

$("file").onchange = () => ([file, instance, sought] = [Number($("file").value), "", null]);
$("instance").onchange = () => (instance = $("instance").value);
addEventListener("hashchange", () => (isNewlyOpen = true));
$("next-use").onclick = goToNextUse;
$("unlock-source").onclick = askForToken;

export function showUses(name) {
  [sought, loaded, location.hash] = [{ name, isLocated: false, at: -1 }, null, "program"];
}

export function showLine(number, line, owner) {
  instance = owner;
  [file, toShow, sought, opened, location.hash] = [number, [line, "center"], null, null, "program"];
}

export async function showProgram(live) {
  try {
    await load(live);
    const first = rows.find(({ node }) => node.getBoundingClientRect().bottom > 0)?.number ?? 0;
    const values = await get("program/values", { file, instance, line: first - (first % 100) });
    if (values[""][0] !== (links ?? values[""][0])) { // a variable leads to another block now
      const { uses } = await get("program/source", { file, instance, links: values[""][0] });
      for (const row of rows) row.uses = uses[row.number] ?? [];
    }
    [links] = values[""];
    show(live, values);
    $("locked").hidden = true;
  } catch (failure) {
    if (!(failure instanceof Refused)) throw failure;
    [file, loaded, rows] = [0, null, []];
    $("source").replaceChildren();
    $("locked").hidden = false;
    $("unlock-source").hidden = live.access !== "locked";
    setText($("locked-text"), failure.message);
  }
  $("file").hidden = !loaded;
}

async function load(live) {
  if (sought && !sought.isLocated) {
    ({ file, instance } = await get("program/find", { name: sought.name }) ?? { file, instance });
    [sought.isLocated, opened] = [true, null];
  }
  if (opened?.file === file && opened.version !== live.version) { // the files may be numbered anew
    file = Math.max((await get("program/source", { file: 0 })).files.indexOf(opened.name), 0);
  }
  const [wanted, asked] = [`${live.version} ${file} ${instance}`, { file, instance }];
  if (loaded === wanted) return;
  const page = await get("program/source", asked);
  if (!opened && !page.shown.includes(instance)) instance = ""; // a link gave it, and there is no choice
  opened = { version: live.version, file: asked.file, name: page.files[asked.file] };
  options($("file"), page.files.map((name, number) => [number, name]));
  options($("instance"), page.instances.map((name) => [name, name]));
  $("file").value = file;
  $("instance").value = page.shown.includes(instance) ? instance : page.shown[0];
  setText($("showing"), [
    instance && !page.shown.includes(instance) && `${instance} can no longer be chosen.`,
    page.shown.length > 1 && `Showing ${page.shown.join(" and ")}.`,
  ].filter(Boolean).join(" "));
  $("instance").hidden = !page.instances.length;
  rows = page.lines.map((pieces, index) => {
    const [number, chips] = [index + 1, make("span", "chips")];
    const code = make("code", "", ...pieces.map(([kind, text]) => (kind ? make("span", kind, text) : text)));
    code.style.setProperty("--indent", `${/^ */.exec(code.textContent)[0].length + 4}ch`);
    const node = make("div", "line", make("span", "number", String(number)), code, chips);
    return { number, node, chips, uses: page.uses[number] ?? [] };
  });
  $("source").replaceChildren(...rows.map(({ node }) => node));
  loaded = instance || !asked.instance ? wanted : `${live.version} ${asked.file} `;
}

const isSought = ([name]) => sought && (name === sought.name || name.startsWith(`${sought.name}.`));

function show(live, values) {
  const faulty = new Set(live.fault_lines.filter(([number]) => number === file).map(([, line]) => line));
  for (const { number, node, chips, uses } of rows) {
    const cells = uses.filter(([name]) => values[name]).map(([name, label]) => cellOf(name, label, values[name]));
    showCells(chips, cells, "chip");
    node.classList.toggle("sought", uses.some(isSought));
    node.classList.toggle("faulty", faulty.has(number));
  }
  setText($("moment"), live.fault ? "The values are those of the scan that faulted." : "");
  const count = rows.filter(({ uses }) => uses.some(isSought)).length;
  $("sought").hidden = !sought;
  if (sought) setText($("sought-text"), `${sought.name} is used in ${count} line${count === 1 ? "" : "s"}`);
  if (sought?.at === -1) goToNextUse();
  if (!scrollY && !sought && isNewlyOpen) toShow ??= [rows.find(({ node }) => /def scan\(/.test(node.textContent))?.number, "start"];
  isNewlyOpen = false;
  if (toShow) rows[toShow[0] - 1]?.node.scrollIntoView({ block: toShow[1] });
  toShow = null;
}

function goToNextUse() {
  const found = rows.filter(({ uses }) => uses.some(isSought));
  sought.at = found.length ? (sought.at + 1) % found.length : 0;
  found.forEach(({ node }, at) => node.classList.toggle("current", at === sought.at));
  found[sought.at]?.node.scrollIntoView({ block: "center" });
}
