// Draws every part of the page from the store, whenever that changes.

import { missingPosition, showCard } from "./card.js";
import { selectedPositions, showCells } from "./cell_table.js";
import { followComparison } from "./comparison.js";
import { keepingFocus, part, patch } from "./dom.js";
import { header, notices, ownLayers, panel } from "./frame.js";
import { showMarks } from "./map_marks.js";
import { loadScene, planMap, showMap } from "./map_view.js";
import { acceptFiles, startScreen } from "./start.js";
import { change, edit, follow, getCatalogue, onChange, store } from "./store.js";
import { toolbar, useTool, wireTools } from "./tools.js";

let isDue = false;
let shownFolder = "";

function draw() {
  isDue = false;
  patch(part("notices"), notices());
  if (!store.view) return;
  const isEmpty = !store.view.files.length;
  // Nothing that was open in one project carries over to the next.
  if (isEmpty || shownFolder !== store.view.folder) Object.assign(store, { chosen: null, sides: null });
  shownFolder = store.view.folder;
  const states = { empty: isEmpty, offline: store.isOffline, dropping: store.isDropping, drawing: store.tool };
  for (const [name, holds] of Object.entries(states)) document.body.classList.toggle(name, Boolean(holds));
  for (const id of ["header", "panel", "start", "main"]) part(id).inert = Boolean(store.isOffline);
  followComparison();
  if (store.tool && (!store.view.isEditable || store.comparison)) useTool(null);
  patch(part("header"), header());
  patch(part("start"), isEmpty && startScreen());
  patch(part("panel"), !isEmpty && panel());
  showMap();
  showCard();
  showCells();
  showMarks(selectedPositions(), missingPosition());
  patch(part("tools"), toolbar());
  patch(part("own-layers"), ownLayers());
}

/** @param {KeyboardEvent} event */
function onKey(event) {
  const key = event.key.toLowerCase();
  const field = /** @type {HTMLInputElement & import("./dom.js").Made} */ (event.target);
  if (key === "escape" && !field.closest("dialog, #cell-editor")) {
    if (store.chosen) change({ chosen: null });
    else if (store.tab === "variants") change({ sides: null });
  }
  // A field in which something is being typed has an undo of its own.
  const isTyping =
    field.matches("input[type=text], input[type=search]") && field.value !== String(field.shown?.value ?? "");
  if (!(event.ctrlKey || event.metaKey) || !["y", "z"].includes(key) || isTyping) return;
  event.preventDefault();
  edit(key === "y" || event.shiftKey ? "redo" : "undo");
}

onChange(() => {
  if (!isDue) queueMicrotask(() => keepingFocus(draw));
  isDue = true;
});
document.addEventListener("keydown", onKey, { capture: true });
part("layers-toggle").addEventListener("click", () => {
  part("layers-toggle").ariaExpanded = String(part("layers-toggle").ariaExpanded === "false");
});
acceptFiles();
wireTools();
Object.assign(globalThis, { planMap });
store.catalogue = await getCatalogue();
follow(loadScene);
