// The map of map.html, with the drawn shapes and the marks of what changed laid over it.

import { PlanMap } from "../../render/assets/map/plan_map.js";
import { h } from "./dom.js";
import { change, request, store } from "./store.js";

const STREETS = "https://tile.openstreetmap.org/{z}/{x}/{y}.png";
const STREETS_CREDIT = '© <a href="https://www.openstreetmap.org/copyright">OpenStreetMap</a> contributors';
export const SHAPE_STYLES = {
  keep_out: { color: "#b3182b", weight: 2, fillOpacity: 0.1 },
  study_area: { color: "#1b2733", weight: 2, dashArray: "7 6", fill: false },
  crowd: { color: "#7a4fb3", weight: 2, fillOpacity: 0.08 },
};
const CHANGE_STYLES = {
  handed_over: { color: "#c98200", radius: 4.5, weight: 1 },
  gained: { color: "#00875f", radius: 5.5, weight: 1.5 },
  lost: { color: "#b3182b", radius: 7, weight: 1.5 },
  resized: { color: "#c98200", radius: 13, weight: 1.5, dashArray: "3 4" },
  closed: { color: "#b3182b", radius: 15, weight: 3 },
  opened: { color: "#00875f", radius: 15, weight: 3 },
};
/** With more marks of a kind than this, they are drawn at half their size. */
const MANY_MARKS = 60;
const SIGNS = { opened: "+", closed: "−" };
const CARD_PX = 370;

const host = document.getElementById("map");
/** The first view keeps clear of the toolbar. */
class FramedMap extends PlanMap {
  fit() {
    const { plan, convert } = this.canvas;
    const corners = plan.bounds.map(([x, y]) => convert.toLatLng(x, y));
    this.map.fitBounds(corners, { animate: false, paddingTopLeft: [12, 64], paddingBottomRight: [12, 12] });
  }
}

export const planMap = new FramedMap(host, { legend: document.getElementById("legend"), cards: false });

let [sceneNumber, ownScene, shownScene, shownPlace] = [null, null, null, null];
let shownQuestion;
let overlays = {};

planMap.addEventListener("map", () => {
  const { map } = planMap;
  map.createPane("marks").style.cssText = "z-index: 450; pointer-events: none";
  map.getContainer().ariaLabel = "Map. The arrow keys move it, and + and - zoom.";
  overlays = { renderer: L.canvas({ pane: "marks" }) };
});

planMap.addEventListener("pick", ({ detail }) => {
  if (!detail && store.chosen?.kind === "shape") return;
  change({ chosen: detail });
  const at = detail && !detail.again && planMap.cards.latLngOf(planMap.canvas.chosen);
  if (at) planMap.map.panInside(at, { paddingTopLeft: [CARD_PX, 70], paddingBottomRight: [20, 20] });
});

/** A position in the tables' coordinates, on the side of the antimeridian that is in view. */
export function toLatLng([x, y]) {
  const turns = store.isGeographic ? Math.round((planMap.map.getCenter().lng - x) / 360) : 0;
  return L.latLng(y, x + 360 * turns);
}

export const toPosition = ({ lng, lat }) => [lng, lat];

export async function loadScene(view) {
  if (view.sceneNumber === sceneNumber) return;
  ownScene = await request("scene");
  sceneNumber = view.sceneNumber;
  // The map takes its size from the page, which has no room for it on the first screen.
  document.body.classList.toggle("empty", !view.files.length);
  if (store.comparison) return;
  await show(ownScene);
  const place = JSON.stringify([view.roles.sites, view.roles.users, view.reading]);
  if (ownScene && place !== shownPlace) planMap.fit();
  shownPlace = ownScene && place;
  // A map of many unused sites leaves them out at first, but here they are what one clicks.
  if (ownScene && view.question !== shownQuestion) planMap.setLayer("off", view.counts.sites > 0);
  shownQuestion = ownScene && view.question;
}

async function show(scene) {
  shownScene = scene;
  host.classList.toggle("blank", !scene);
  if (!scene) return change({ chosen: null });
  planMap.map?.invalidateSize();
  await planMap.show(scene);
  store.isGeographic = scene.geographic;
}

export const hasMap = () => Boolean(shownScene && planMap.canvas);

export function showMap() {
  const { view, comparison, chosen, goTo, showsChanges, showsStreets } = store;
  const scene = comparison ? comparison.scenes[comparison.shown] : ownScene;
  if (scene !== shownScene) show(scene).then(() => change());
  if (!planMap.canvas) return;
  if (!chosen?.body && planMap.canvas.chosen) planMap.choose(null);
  if (goTo && planMap.canvas.plan.sites.ids.includes(goTo)) {
    store.goTo = null;
    planMap.choose({ kind: "site", id: goTo });
  } else if (view.run.status !== "solving") store.goTo = null;
  const changes = comparison ? comparison.changes : view.answer?.changes;
  keepLayer("changes", showsChanges && changes, changeMarks);
  keepLayer("shapes", !comparison && view.shapes, shapeLayers);
  keepLayer("forced", !comparison && view.forced, badges);
  keepLayer("streets", showsStreets && store.isGeographic, streets);
}

/** Makes a layer again only if what it is made from has changed. */
function keepLayer(name, source, make) {
  const key = JSON.stringify(source);
  if (overlays[name] && overlays[name].key === key) return;
  overlays[name]?.layer.remove();
  overlays[name] = { key, layer: L.layerGroup(source ? make(source) : []).addTo(planMap.map) };
}

function changeMarks(changes) {
  return Object.entries(CHANGE_STYLES).flatMap(([kind, style]) => {
    const { at } = changes[kind];
    if (kind in SIGNS && at.length <= MANY_MARKS)
      return at.map((position) => tagAt(position, `span.switched.${kind}`, SIGNS[kind]));
    const small = at.length > MANY_MARKS && { radius: style.radius / 2, weight: Math.max(1, style.weight / 2) };
    const options = { ...style, ...small, fill: false, interactive: false, renderer: overlays.renderer };
    return at.map((position) => L.circleMarker(toLatLng(position), options));
  });
}

function badges(forced) {
  return forced.map(([status, position]) => tagAt(position, `span.forced.${status}`, status));
}

function tagAt(position, selector, text) {
  const icon = L.divIcon({ className: "", iconSize: [0, 0], html: h(selector, {}, h("b", {}, text)) });
  return L.marker(toLatLng(position), { icon, interactive: false, keyboard: false });
}

function shapeLayers(shapes) {
  return shapes.flatMap(({ kind, number, ring, title }) => {
    const corners = ring.map(toLatLng);
    const top = corners.reduce((best, corner) => (corner.lat > best.lat ? corner : best));
    const tag = L.divIcon({ className: "tag-anchor", iconSize: [0, 0], html: h(`span.tag.${kind}`, {}, title) });
    return [
      L.polygon(corners, { ...SHAPE_STYLES[kind], interactive: false, renderer: overlays.renderer }),
      L.marker(top, { icon: tag, keyboard: false }).on("click", () => change({ chosen: { kind: "shape", number } })),
    ];
  });
}

function streets() {
  const { canvas } = planMap;
  const setBasemap = (hasBasemap) => {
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
