// Changing things on the map: adding and dragging sites, drawing areas, and picking a link's ends.
// From the keyboard, the arrow keys move the map under a cross, and Enter stands for a click there.

import { h, icon } from "./dom.js";
import { addEnd, closeLink, linkEnds } from "./link_card.js";
import { shapeStyle } from "./map_marks.js";
import { hasMap, planMap, resultOnMap, toPosition } from "./map_view.js";
import { call, change, edit, getView, inTurn, store } from "./store.js";

/** @typedef {{ids: string[], result: string | null}} Dragged The sites at one place, as the result had them at the press. */

const SITE_TOOL = { name: "site", title: "Add site", about: "currentColor" };
const LINK_TOOL = { name: "link", title: "Link", about: "currentColor" };
/** A pointer that moves further than this is dragging, and not clicking. */
const SLIP_PX = 5;
const SAME_CORNER_PX = 9;
/** Sites drawn smaller than this are so many that a drag is meant for the map. */
const SMALLEST_DRAGGED_PX = 3;

/** @type {LatLng[]} */
let corners = [];
/** @type {{remove(): void} | null} */
let sketch = null;

const canEdit = () => hasMap() && store.view.isEditable && !store.comparison;
/** @param {Event} event @param {string} selector */
const isIn = ({ target }, selector) => target instanceof Element && Boolean(target.closest(selector));
const isOnMap = (/** @type {Event} */ event) =>
  isIn(event, ".leaflet-container") && !isIn(event, ".leaflet-control, .tag, .forced");

/** @param {string | null} tool */
export function useTool(tool) {
  corners = [];
  if (tool || linkEnds().length < 2) closeLink();
  sketch?.remove();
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
        : "Your sites will show here once they can be read.",
    );
  const button = (/** @type {Entry} */ { name, title, about }) =>
    h(
      "button",
      {
        type: "button",
        id: `tool-${name}`,
        disabled: !canEdit(),
        "aria-pressed": name === tool,
        onclick: () => useTool(name === tool ? null : name),
      },
      icon(name === "site" || name === "link" ? name : "shape", name === tool ? undefined : about),
      h("span", {}, title),
    );
  const end = linkEnds().length ? "the other end" : "a site or a place";
  const hint = { site: "Click where it should stand", link: `Click ${end}` }[tool ?? ""];
  return [
    h(
      "div.toolbar",
      { role: "toolbar", "aria-label": "Change the map" },
      [SITE_TOOL, ...store.catalogue.shapes, LINK_TOOL].map(button),
    ),
    tool &&
      h(
        "div.hint",
        { role: "status" },
        h("span", {}, `${hint ?? "Click each corner"}, or use the arrow keys and Enter.`),
        !hint &&
          h("button", { type: "button", disabled: corners.length < 3, onclick: finish }, "Finish ", h("kbd", {}, "F")),
        h("button", { type: "button", onclick: () => useTool(null) }, "Cancel ", h("kbd", {}, "Esc")),
      ),
  ];
}

/** @param {import("./store.js").Compared} comparison */
function comparisonBar(comparison) {
  /** @param {string} name @param {number} shown */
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
    { type: "button", "aria-label": "Stop comparing", onclick: () => change({ sides: null }) },
    icon("close"),
  );
  return h("div.toolbar", { role: "group", "aria-label": "The variant on the map" }, comparison.names.map(side), close);
}

/** @param {LatLng} latLng */
async function place(latLng) {
  if (store.tool === "site") {
    useTool(null);
    const done = await edit("add_sites", { sites: [{ position: toPosition(latLng) }] });
    return done && change({ chosen: { kind: "site", id: done.added[0] } });
  }
  if (store.tool === "link") return addEnd(latLng) ? useTool(null) : change();
  const { map } = planMap;
  const isAt = (/** @type {LatLng | undefined} */ corner) =>
    corner && map.latLngToContainerPoint(corner).distanceTo(map.latLngToContainerPoint(latLng)) < SAME_CORNER_PX;
  if (!isAt(corners[0]) && !isAt(corners.at(-1))) corners.push(latLng);
  else if (corners.length >= 3) return finish();
  drawSketch();
  change();
}

/** @param {LatLng} [pointer] */
function drawSketch(pointer) {
  const style = { ...shapeStyle(store.tool), interactive: false };
  const dots = corners.map((corner) =>
    L.circleMarker(corner, { ...style, radius: 4, fillColor: "#fff", fillOpacity: 1 }),
  );
  sketch?.remove();
  sketch = L.layerGroup([L.polygon(pointer ? [...corners, pointer] : corners, style), ...dots]).addTo(planMap.map);
}

async function finish() {
  const [kind, ring] = [store.tool, corners.map(toPosition)];
  useTool(null);
  const done = await edit("draw", { kind, ring });
  const drawn = done && (await getView()).edits.find(({ number }) => number === done.number);
  if (drawn?.shape?.controls.length) change({ chosen: { kind: "shape", number: drawn.number } });
}

/**
 * A site that the plan proposed becomes one of the table's. An upgrade has its price only on its
 * mast, so there the mast is what moves.
 * @param {Dragged} dragged @param {Position} position
 */
function moveSite({ ids, result }, position) {
  inTurn(async () => {
    const proposals = [];
    for (const id of ids) {
      const site = await call("site", { id, result });
      if ("mast" in site) return call("edit", { op: "move_sites", ids: [id], position });
      proposals.push(site);
    }
    const [{ sites, cost }] = proposals;
    return call("edit", { op: "add_sites", sites: sites.map((each) => ({ ...each, position })), cost });
  });
}

/** @param {PointerEvent} event @returns {Dragged | null} */
function draggedSite({ clientX, clientY, button }) {
  const picked = button === 0 && !store.tool && canEdit() ? planMap.pickAt(clientX, clientY) : null;
  if (picked?.kind !== "site") return null;
  const isChosen = store.chosen?.kind === "site" && store.chosen.id === picked.id;
  if (!isChosen && planMap.canvas.sheet.siteRadius < SMALLEST_DRAGGED_PX) return null;
  const { ids, x, y } = /** @type {{ids: string[], x: number[], y: number[]}} */ (planMap.canvas.plan.sites);
  const at = ids.indexOf(picked.id);
  const others = ids.filter((_, row) => row !== at && x[row] === x[at] && y[row] === y[at]);
  return { ids: [picked.id, ...others], result: resultOnMap() };
}

export function wireTools() {
  /** @type {{x: number, y: number, site: Dragged | null, ghost?: typeof L.Marker} | null} */
  let press = null;
  const hasSlipped = (/** @type {MouseEvent} */ { x, y }) => press && Math.hypot(x - press.x, y - press.y) > SLIP_PX;
  /** @type {(event: MouseEvent) => LatLng} */
  const latLngOf = (event) => planMap.map.mouseEventToLatLng(event);
  /** @type {<Type extends keyof WindowEventMap>(type: Type, listener: (event: WindowEventMap[Type]) => void) => void} */
  const capture = (type, listener) => window.addEventListener(type, listener, { capture: true });

  capture("pointerdown", (event) => {
    press = isOnMap(event) ? { x: event.clientX, y: event.clientY, site: draggedSite(event) } : null;
    if (press?.site) planMap.map.dragging.disable();
  });
  capture("pointermove", (event) => {
    if (corners.length && isIn(event, "#map")) drawSketch(latLngOf(event));
    if (!press?.site || !(press.ghost || hasSlipped(event))) return;
    const ghost = { icon: L.divIcon({ className: "ghost", iconSize: [22, 22] }), interactive: false, keyboard: false };
    press.ghost ??= L.marker(latLngOf(event), ghost).addTo(planMap.map);
    press.ghost.setLatLng(latLngOf(event));
  });
  const release = (/** @type {PointerEvent} */ event) => {
    if (!press?.site) return;
    planMap.map.dragging.enable();
    press.ghost?.remove();
    if (press.ghost && event.type === "pointerup" && isIn(event, "#map"))
      moveSite(press.site, toPosition(latLngOf(event)));
    press.site = null;
  };
  capture("pointerup", release);
  capture("pointercancel", release);
  capture("click", (event) => {
    if (!press || !isOnMap(event) || !(store.tool || press.ghost)) return;
    event.stopPropagation();
    if (store.tool && !hasSlipped(event)) place(latLngOf(event));
  });
  capture("keydown", (event) => {
    if (!store.tool || isIn(event, "input, select, #cells")) return;
    if (event.key === "Escape") useTool(null);
    else if (event.key === "Enter" && isOnMap(event)) place(planMap.map.getCenter());
    else if (event.key.toLowerCase() === "f" && corners.length >= 3) finish();
    else if (event.key === "Backspace" && corners.pop()) {
      drawSketch();
      change();
    }
  });
}
