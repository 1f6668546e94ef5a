// What the workbench lays over the map: drawn shapes, what changed, what is selected, and streets.

import { h } from "./dom.js";
import { chooseSiteAt } from "./left_out.js";
import { planMap, toLatLng } from "./map_view.js";
import { change, store } from "./store.js";

const STREETS = "https://tile.openstreetmap.org/{z}/{x}/{y}.png";
const STREETS_CREDIT = '© <a href="https://www.openstreetmap.org/copyright">OpenStreetMap</a> contributors';
const CHANGE_STYLES = {
  handed_over: { color: "#c98200", radius: 4.5, weight: 1 },
  tasks_moved: { color: "#c98200", radius: 4.5, weight: 1 },
  gained: { color: "#00875f", radius: 5.5, weight: 1.5 },
  lost: { color: "#b3182b", radius: 7, weight: 1.5 },
  resized: { color: "#c98200", radius: 13, weight: 1.5, dashArray: "3 4" },
  closed: { color: "#b3182b", radius: 15, weight: 3 },
  opened: { color: "#00875f", radius: 15, weight: 3 },
  servers_removed: { color: "#b3182b", radius: 15, weight: 3 },
  servers_added: { color: "#00875f", radius: 15, weight: 3 },
};
const SELECTED_STYLE = { color: "#d4007a", radius: 11, weight: 2.5, fillOpacity: 0.15 };
/** With more marks of a kind than this, they are drawn at half their size. */
const MANY_MARKS = 60;
/** The rings of more sites than this would hide the result. */
const MOST_SWITCHED = 500;
/** Of the selected sites in a square of this side, only one is marked. */
const MARK_SPACING_PX = 10;
/** @type {Record<string, string>} */
const SIGNS = { opened: "+", closed: "−", servers_added: "+", servers_removed: "−" };

/** @type {Map<string, {key: string, layer: {remove(): void}}>} */
const layers = new Map();
let onCanvas = {};

planMap.addEventListener("map", () => {
  planMap.map.createPane("marks").style.cssText = "z-index: 450; pointer-events: none";
  planMap.map.on("moveend", () => change());
  onCanvas = { renderer: L.canvas({ pane: "marks" }), interactive: false };
  layers.clear();
});

/** @param {string | null | undefined} kind */
export function shapeStyle(kind) {
  return { color: store.catalogue.shapes.find(({ name }) => name === kind)?.about, weight: 2, fillOpacity: 0.07 };
}

/**
 * @param {Position[]} selected The sites that are selected in the table stand here.
 * @param {Position | null} missing The card's site stands here, and the scene lacks it.
 * @param {Position[]} linked The link's ends are here.
 */
export function showMarks(selected, missing, linked) {
  if (!planMap.canvas) return;
  const { view, comparison, showsChanges, showsStreets } = store;
  const changes = comparison ? comparison.changes : view.answer?.changes;
  keepLayer("changes", showsChanges && changes, changeMarks);
  keepLayer("shapes", !comparison && view.edits.filter(({ shape }) => shape), (edits) => edits.flatMap(shapeLayers));
  keepLayer("forced", !comparison && view.forced, (forced) =>
    forced.map(([status, position]) => tagAt(position, `span.forced.${status}`, status, () => chooseSiteAt(position))),
  );
  keepLayer("selected", thinned(selected), (positions) => rings(positions, SELECTED_STYLE));
  keepLayer("missing", missing, (position) => [tagAt(position, "span.missing", "")]);
  keepLayer("link", linked.length > 0 && linked, (ends) => [
    L.polyline(ends.map(toLatLng), { ...SELECTED_STYLE, ...onCanvas }),
    ...ends.map((end, index) => tagAt(end, "span.link-end", "AB"[index])),
  ]);
  keepLayer("streets", showsStreets && store.isGeographic, streets);
}

/**
 * Makes a layer again only if what it is made from has changed.
 * @template Source
 * @param {string} name @param {Source | false | null | undefined} source @param {(source: Source) => object[]} make
 */
function keepLayer(name, source, make) {
  const key = JSON.stringify(source || null);
  if (layers.get(name)?.key === key) return;
  layers.get(name)?.layer.remove();
  layers.set(name, { key, layer: L.layerGroup(source ? make(source) : []).addTo(planMap.map) });
}

/** The positions in view, without those that others would hide. @param {Position[]} positions */
function thinned(positions) {
  const [bounds, size] = [planMap.map.getBounds(), planMap.map.getSize()];
  const [west, south, east, north] = bounds.toBBoxString().split(",").map(Number);
  const [across, down] = [size.x / MARK_SPACING_PX, size.y / MARK_SPACING_PX];
  /** @type {Map<number, Position>} */
  const squares = new Map();
  for (const position of positions) {
    const x = (store.isGeographic ? (((position[0] - west) % 360) + 360) % 360 : position[0] - west) / (east - west);
    const y = (position[1] - south) / (north - south);
    if (x >= 0 && x < 1 && y >= 0 && y < 1)
      squares.set(Math.floor(x * across) * size.y + Math.floor(y * down), position);
  }
  return [...squares.values()];
}

/** @param {Position[]} positions @param {{radius: number, weight: number, fill?: boolean}} style */
function rings(positions, style) {
  const small = positions.length > MANY_MARKS && { radius: style.radius / 2, weight: Math.max(1, style.weight / 2) };
  return positions.map((position) => L.circleMarker(toLatLng(position), { ...style, ...small, ...onCanvas }));
}

/** @param {Record<string, Marks>} changes */
function changeMarks(changes) {
  return Object.entries(CHANGE_STYLES).flatMap(([kind, style]) => {
    const { at } = changes[kind];
    if (kind in SIGNS && at.length > MOST_SWITCHED) return [];
    if (kind in SIGNS && at.length <= MANY_MARKS)
      return at.map((position) => tagAt(position, `span.switched.${kind}`, SIGNS[kind]));
    return rings(at, { ...style, fill: false });
  });
}

/** @param {Position} position @param {string} selector @param {string} text @param {() => void} [onclick] */
function tagAt(position, selector, text, onclick) {
  const icon = L.divIcon({ className: "", iconSize: [0, 0], html: h(selector, {}, h("b", {}, text)) });
  const marker = L.marker(toLatLng(position), {
    icon,
    interactive: Boolean(onclick),
    zIndexOffset: onclick ? 1000 : 0,
    keyboard: false,
  });
  return onclick ? marker.on("click", onclick) : marker;
}

/** @param {Change} edit */
function shapeLayers({ number, title, shape }) {
  if (!shape) return [];
  const [corners, style] = [shape.ring.map(toLatLng), shapeStyle(shape.kind)];
  const top = corners.reduce((best, corner) => (corner.lat > best.lat ? corner : best));
  const html = h("span.tag", { style: `background: ${style.color}` }, title);
  const icon = L.divIcon({ className: "tag-anchor", iconSize: [0, 0], html });
  return [
    L.polygon(corners, { ...style, ...onCanvas }),
    L.marker(top, { icon, keyboard: false }).on("click", () => change({ chosen: { kind: "shape", number } })),
  ];
}

function streets() {
  const { canvas } = planMap;
  const setBasemap = (/** @type {boolean} */ hasBasemap) => {
    canvas.hasBasemap = hasBasemap;
    canvas.repaintSoon();
  };
  const tiles = L.tileLayer(STREETS, { attribution: STREETS_CREDIT, maxNativeZoom: 19, maxZoom: 22 });
  tiles.once("tileload", () => setBasemap(true)).once("remove", () => setBasemap(false));
  return [
    tiles.once(
      "tileerror",
      () => canvas.hasBasemap || change({ showsStreets: false, notice: "The street map needs the internet." }),
    ),
  ];
}
