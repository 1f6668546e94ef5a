// Finding the sites that a result's map lacks, such as the cells that a prediction leaves out.

import { h, part, patch } from "./dom.js";
import { call, change, store } from "./store.js";

const MOST_MATCHES = 8;
/** @type {{key?: string, cells?: Promise<Cells | undefined>}} */
const loaded = {};

function projectCells() {
  const key = JSON.stringify([store.view.folder, store.view.tablesNumber]);
  if (key !== loaded.key) Object.assign(loaded, { key, cells: call("cells").catch(() => undefined) });
  return loaded.cells;
}

const choose = (/** @type {string} */ id) => change({ chosen: { kind: "site", id } });

/** Opens the card of a site that is off at this position. @param {Position} position */
export async function chooseSiteAt([x, y]) {
  const cells = await projectCells();
  const id = cells?.ids.find((_, row) => {
    const [ownX, ownY] = cells.positions[row] ?? [];
    return ownX === x && ownY === y && cells.rows[row][0] === "off";
  });
  if (id) choose(id);
}

/** Where the map's search finds nothing, this offers the project's own sites. @param {Event} event */
async function searchOn(event) {
  const box = /** @type {HTMLInputElement} */ (event.target);
  const list = box.closest(".map-search")?.querySelector(".map-matches");
  if (!list || store.comparison || list.querySelector("button:not(.left-out)")) return;
  const isEnter = event instanceof KeyboardEvent && event.key === "Enter";
  const text = box.value.trim().toLowerCase();
  // An empty list means that the map has just chosen its own match.
  if (!text || !list.firstChild || !(isEnter || event.type === "input")) return;
  const ids = (await projectCells())?.ids ?? [];
  const found = ids.filter((id) => id.toLowerCase().includes(text)).sort((a, b) => a.length - b.length);
  if (!found.length || text !== box.value.trim().toLowerCase()) return;
  const open = (/** @type {string} */ id) => {
    list.replaceChildren();
    choose(id);
  };
  const button = (/** @type {string} */ id) =>
    h("button.left-out", { type: "button", onclick: () => open(id) }, h("span.id", {}, id), h("small", {}, "Left out"));
  if (isEnter) open(found[0]);
  else if (list.firstChild) patch(list, found.slice(0, MOST_MATCHES).map(button));
}

export function wireSearch() {
  for (const type of ["input", "keydown"]) part("map").addEventListener(type, searchOn);
}

export function clearSearch() {
  const box = part("map").querySelector(".map-search input");
  if (box) Object.assign(box, { value: "" }).dispatchEvent(new Event("input"));
}
