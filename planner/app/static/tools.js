// Changing things on the map: adding and dragging sites, and drawing areas.
// From the keyboard, the arrow keys move the map under a cross, and Enter stands for a click there.

import { h, icon } from "./dom.js";
import { hasMap, planMap, SHAPE_STYLES, toPosition } from "./map_view.js";
import { call, change, edit, inTurn, store } from "./store.js";

const TOOLS = { site: "Add site", keep_out: "Keep out", study_area: "Study area", crowd: "Crowd" };
/** A pointer that moves further than this is dragging, and not clicking. */
const SLIP_PX = 5;
const SAME_CORNER_PX = 9;
/** Sites drawn smaller than this are so many that a drag is meant for the map. */
const SMALLEST_DRAGGED_PX = 3;

const host = document.getElementById("map");
let corners = [];
let sketch = null;

const canEdit = () => hasMap() && store.view.isEditable && !store.comparison;
const isOnMap = ({ target }) => target.closest(".leaflet-container") && !target.closest(".leaflet-control, .tag");

export function useTool(tool) {
  corners = [];
  sketch = sketch?.remove() && null;
  planMap.map?.doubleClickZoom[tool ? "disable" : "enable"]();
  change({ tool, ...(tool && { chosen: null }) });
  if (tool) planMap.map.getContainer().focus();
}

export function toolbar() {
  const { tool, comparison, view } = store;
  if (comparison) return comparisonBar(comparison);
  if (!hasMap())
    return h(
      "p.no-map",
      {},
      view.isEditable
        ? "These tables have no positions, so there is no map."
        : "Your files will show here once they can be read.",
    );
  const button = ([name, label]) =>
    h(
      "button",
      {
        type: "button",
        id: `tool-${name}`,
        disabled: !canEdit(),
        "aria-pressed": name === tool,
        onclick: () => useTool(name === tool ? null : name),
      },
      icon(name),
      h("span", {}, label),
    );
  const hint = tool === "site" ? "Click where it should stand" : "Click each corner";
  return [
    h("div.toolbar", { role: "toolbar", "aria-label": "Change the map" }, Object.entries(TOOLS).map(button)),
    tool &&
      h(
        "div.hint",
        { role: "status" },
        h("span", {}, `${hint}, or use the arrow keys and Enter.`),
        tool !== "site" &&
          h("button", { type: "button", disabled: corners.length < 3, onclick: finish }, "Finish ", h("kbd", {}, "F")),
        h("button", { type: "button", onclick: () => useTool(null) }, "Cancel ", h("kbd", {}, "Esc")),
      ),
  ];
}

function comparisonBar(comparison) {
  const side = (name, shown) =>
    h(
      "button",
      {
        type: "button",
        "aria-pressed": shown === comparison.shown,
        onclick: () => change({ comparison: { ...comparison, shown } }),
      },
      h("span", {}, name),
    );
  const close = h(
    "button",
    { type: "button", "aria-label": "Stop comparing", onclick: () => change({ comparison: null }) },
    icon("close"),
  );
  return h("div.toolbar", { role: "group", "aria-label": "The variant on the map" }, comparison.names.map(side), close);
}

async function place(latLng) {
  if (store.tool === "site") {
    useTool(null);
    const done = await edit("add_sites", { sites: [{ position: toPosition(latLng) }] });
    return done && change({ goTo: done.added[0] });
  }
  const { map } = planMap;
  const isAt = (corner) =>
    corner && map.latLngToContainerPoint(corner).distanceTo(map.latLngToContainerPoint(latLng)) < SAME_CORNER_PX;
  if (!isAt(corners[0]) && !isAt(corners.at(-1))) corners.push(latLng);
  else if (corners.length >= 3) return finish();
  drawSketch();
  change();
}

function drawSketch(pointer) {
  const style = { ...SHAPE_STYLES[store.tool], interactive: false };
  const dots = corners.map((corner) =>
    L.circleMarker(corner, { ...style, radius: 4, dashArray: null, fill: true, fillColor: "#fff", fillOpacity: 1 }),
  );
  sketch?.remove();
  sketch = L.layerGroup([L.polygon(pointer ? [...corners, pointer] : corners, style), ...dots]).addTo(planMap.map);
}

async function finish() {
  const [kind, ring] = [store.tool, corners.map(toPosition)];
  useTool(null);
  const done = await edit("draw", { kind, ring });
  if (done && kind === "crowd") change({ chosen: { kind: "shape", number: done.drawn } });
}

/** All the cells of a mast move together. A site that the plan proposed becomes one of the table's. */
function moveSite(id, position) {
  inTurn(async () => {
    const { mast, proposed } = await call("site", { id });
    if (mast) return call("edit", { op: "move_sites", ids: mast, position });
    return call("edit", {
      op: "add_sites",
      sites: proposed.map((site) => (site.id === id ? { ...site, position } : site)),
    });
  });
}

function draggedSite({ clientX, clientY, button }) {
  const picked = button === 0 && !store.tool && canEdit() && planMap.pickAt(clientX, clientY);
  if (picked?.kind !== "site") return null;
  return planMap.canvas.sheet.siteRadius >= SMALLEST_DRAGGED_PX || store.chosen?.id === picked.id ? picked.id : null;
}

export function wireTools() {
  let press = null;
  const hasSlipped = ({ clientX, clientY }) => Math.hypot(clientX - press.x, clientY - press.y) > SLIP_PX;
  const latLngOf = (event) => planMap.map.mouseEventToLatLng(event);
  const capture = (target, type, listener) => target.addEventListener(type, listener, { capture: true });

  capture(host, "pointerdown", (event) => {
    press = isOnMap(event) ? { x: event.clientX, y: event.clientY, site: draggedSite(event) } : null;
    if (press?.site) planMap.map.dragging.disable();
  });
  capture(window, "pointermove", (event) => {
    if (corners.length && host.contains(event.target)) drawSketch(latLngOf(event));
    if (!press?.site || !(press.ghost || hasSlipped(event))) return;
    const ghost = { icon: L.divIcon({ className: "ghost", iconSize: [22, 22] }), interactive: false, keyboard: false };
    press.ghost ??= L.marker(latLngOf(event), ghost).addTo(planMap.map);
    press.ghost.setLatLng(latLngOf(event));
  });
  const release = (event) => {
    if (!press?.site) return;
    planMap.map.dragging.enable();
    press.ghost?.remove();
    if (press.ghost && event.type === "pointerup" && host.contains(event.target))
      moveSite(press.site, toPosition(latLngOf(event)));
    press.site = null;
  };
  capture(window, "pointerup", release);
  capture(window, "pointercancel", release);
  capture(host, "click", (event) => {
    if (!press || !isOnMap(event) || !(store.tool || press.ghost)) return;
    event.stopPropagation();
    if (store.tool && !hasSlipped(event)) place(latLngOf(event));
  });
  capture(document, "keydown", (event) => {
    if (!store.tool || event.target.matches("input, select")) return;
    if (event.key === "Escape") useTool(null);
    else if (event.key === "Enter" && event.target.matches(".leaflet-container")) place(planMap.map.getCenter());
    else if (event.key.toLowerCase() === "f" && corners.length >= 3) finish();
    else if (event.key === "Backspace" && corners.pop()) {
      drawSketch();
      change();
    }
  });
}
