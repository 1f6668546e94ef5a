// Draws every part of the page from the store, whenever that changes.

import { showCard } from "./card.js";
import { patch } from "./dom.js";
import { header, notices, ownLayers, panel } from "./frame.js";
import { hasMap, loadScene, planMap, showMap } from "./map_view.js";
import { acceptFiles, startScreen } from "./start.js";
import { change, edit, follow, onChange, request, store } from "./store.js";
import { toolbar, useTool, wireTools } from "./tools.js";

const part = (id) => document.getElementById(id);
let isDue = false;

function draw() {
  isDue = false;
  patch(part("notices"), notices());
  if (!store.view) return;
  const isEmpty = !store.view.files.length;
  const states = { empty: isEmpty, offline: store.isOffline, dropping: store.isDropping, drawing: Boolean(store.tool) };
  for (const [name, holds] of Object.entries(states)) document.body.classList.toggle(name, holds);
  for (const element of [part("header"), part("panel"), part("start"), document.querySelector("main")])
    element.inert = store.isOffline;
  if (store.tool && !store.view.isEditable) useTool(null);
  patch(part("header"), header());
  patch(part("start"), isEmpty && startScreen());
  patch(part("panel"), !isEmpty && panel());
  showMap();
  showCard();
  patch(part("tools"), toolbar());
  patch(part("own-layers"), ownLayers());
  part("layers").hidden = !hasMap();
}

function onKey(event) {
  if (event.key === "Escape" && store.chosen) change({ chosen: null });
  const key = event.key.toLowerCase();
  // A field in which something is being typed has an undo of its own.
  const isTyping =
    event.target.matches("input[type=text], input[type=search]") &&
    event.target.value !== String(event.target.shown?.value ?? "");
  if (!(event.ctrlKey || event.metaKey) || !["y", "z"].includes(key) || isTyping) return;
  event.preventDefault();
  edit(key === "y" || event.shiftKey ? "redo" : "undo");
}

onChange(() => {
  if (!isDue) queueMicrotask(draw);
  isDue = true;
});
document.addEventListener("keydown", onKey);
part("layers-toggle").addEventListener("click", ({ target }) => {
  target.ariaExpanded = target.ariaExpanded === "false";
});
acceptFiles();
wireTools();
globalThis.planMap = planMap;
store.catalogue = await request("catalogue");
follow(loadScene);
