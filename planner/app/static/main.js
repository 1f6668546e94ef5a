// Draws every part of the page from the store, whenever that changes.

import { missingPosition, showCard } from "./card.js";
import { selectedPositions, showCells } from "./cell_table.js";
import { followComparison } from "./comparison.js";
import { keepingFocus, part, patch } from "./dom.js";
import { header, notices, ownLayers, panel } from "./frame.js";
import { clearSearch, wireSearch } from "./left_out.js";
import { closeLink, linkEnds, showLink } from "./link_card.js";
import { showMarks } from "./map_marks.js";
import { hasMap, loadScene, planMap, showMap } from "./map_view.js";
import { acceptFiles, startScreen } from "./start.js";
import { change, edit, follow, getCatalogue, onChange, store } from "./store.js";
import { toolbar, useTool, wireTools } from "./tools.js";

/** A result that is this many times as wide as the last one is framed anew. */
const MUCH_WIDER = 3;

let isDue = false;
let shownFolder = "";
let shownFault = "";

function draw() {
  isDue = false;
  patch(part("notices"), notices());
  if (!store.view) return;
  const isEmpty = !store.view.files.length;
  // Nothing that was open in one project carries over to the next.
  if (isEmpty || shownFolder !== store.view.folder) Object.assign(store, { chosen: null, sides: null });
  if (shownFolder !== store.view.folder) clearSearch();
  if (isEmpty || shownFolder !== store.view.folder || store.comparison) closeLink();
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
  showLink();
  showCells();
  showMarks(selectedPositions(), missingPosition(), linkEnds());
  patch(part("tools"), toolbar());
  patch(part("own-layers"), ownLayers());
}

/** An edit on the map can fail while the panel is scrolled down. A field that is being filled in stays in view. */
function revealFault() {
  const fault = part("fault")?.textContent ?? "";
  const isFilling = document.activeElement?.matches(".sheet :is(input, select)");
  if (fault && fault !== shownFault && !isFilling) part("fault").scrollIntoView({ block: "nearest" });
  shownFault = fault;
}

function sceneWidthM() {
  if (!hasMap()) return Infinity;
  const { plan, convert } = planMap.canvas;
  return planMap.map.distance(...plan.bounds.map(([x, y]) => convert.toLatLng(x, y)));
}

/** The drive test or the signal of a lone site reaches far beyond the view of that site. @param {View} view */
async function loadAndFrame(view) {
  const before = sceneWidthM();
  await loadScene(view);
  if (hasMap() && sceneWidthM() > MUCH_WIDER * before) planMap.fit();
}

/** @param {KeyboardEvent} event */
function onKey(event) {
  const key = event.key.toLowerCase();
  const field = /** @type {HTMLInputElement & import("./dom.js").Made} */ (event.target);
  if (key === "escape" && !field.closest("dialog, #cell-editor")) {
    if (store.chosen) change({ chosen: null });
    else if (closeLink()) change();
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
  if (!isDue)
    queueMicrotask(() => {
      keepingFocus(draw);
      revealFault();
    });
  isDue = true;
});
document.addEventListener("keydown", onKey, { capture: true });
part("layers-toggle").addEventListener("click", () => {
  part("layers-toggle").ariaExpanded = String(part("layers-toggle").ariaExpanded === "false");
});
acceptFiles();
wireTools();
wireSearch();
Object.assign(globalThis, { planMap });
store.catalogue = await getCatalogue();
follow(loadAndFrame);
