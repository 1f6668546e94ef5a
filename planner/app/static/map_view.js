// The map of map.html, kept to the result that the panel shows.

import { PlanMap } from "../../render/assets/map/plan_map.js";
import { part, patch } from "./dom.js";
import { change, getScene, store } from "./store.js";

/** @typedef {{scene: Scene | null, result: string | null, name: string}} Drawn */

const CARD_PX = 370;

/** The first view keeps clear of the toolbar. */
class FramedMap extends PlanMap {
  fit() {
    const { plan, convert } = this.canvas;
    const corners = plan.bounds.map(([x, y]) => convert.toLatLng(x, y));
    this.map.fitBounds(corners, { animate: false, paddingTopLeft: [12, 64], paddingBottomRight: [12, 12] });
  }
}

export const planMap = new FramedMap(part("map"), { legend: part("legend"), selects: part("surfaces"), cards: false });

/** This is the project's own map. The one that is wanted may instead be a side of a comparison. @type {Drawn} */
let own = { scene: null, result: null, name: "" };
let [wanted, shown] = [own, own];
/** What the scene, the framing and the switches were last set for. */
const last = { scene: "", place: "", question: "" };

export const resultOnMap = () => (shown.scene ? shown : own).result;
export const hasMap = () => Boolean(shown.scene && planMap.canvas);

planMap.addEventListener("map", () => {
  planMap.map.getContainer().ariaLabel = "Map. The arrow keys move it, and + and - zoom.";
  planMap.map.on("click", () => planMap.canvas.chosen || change({ chosen: null }));
});

planMap.addEventListener("period", () => change());

// A new scene changes only what is picked. What was chosen stays, although the scene may lack it.
planMap.addEventListener("pick", (event) => {
  const picked = /** @type {CustomEvent<Picked | null>} */ (event).detail;
  if (!picked || picked.again) return change({ picked });
  change({ picked, chosen: { ...picked, result: shown.result } });
  panTo(planMap.cards.latLngOf(planMap.canvas.chosen));
});

/** Pans until a place is clear of the card. @param {LatLng | null} at */
export function panTo(at) {
  if (at) planMap.map.panInside(at, { paddingTopLeft: [CARD_PX, 90], paddingBottomRight: [260, 40] });
}

/**
 * A position in the tables' coordinates, on the side of the antimeridian that is in view.
 * @param {Position} position @returns {LatLng}
 */
export function toLatLng([x, y]) {
  const turns = store.isGeographic ? Math.round((planMap.map.getCenter().lng - x) / 360) : 0;
  return L.latLng(y, x + 360 * turns);
}

export const toPosition = (/** @type {LatLng} */ { lng, lat }) => [lng, lat];

/** Draws a view's map. If its result has already given way to another, the panel keeps the last. @param {View} view */
export async function loadScene(view) {
  const { answer, run } = view;
  const key = JSON.stringify([view.folder, view.sceneNumber, answer?.id]);
  if (key !== last.scene) {
    const scene = await getScene(answer?.id).catch(() => undefined);
    if (scene === undefined) {
      view.answer = store.view?.answer ?? null;
      return;
    }
    last.scene = key;
    own = { scene, result: answer?.id ?? null, name: "" };
  }
  own.name = answer?.name ?? "Your files, as read";
  if (store.comparison) return;
  await show(own);
  // An answer that is being replaced may be of other files.
  if (answer && answer.job !== run.job) return;
  const place = JSON.stringify([view.folder, view.roles.sites, view.roles.users, view.reading]);
  if (own.scene && place !== last.place) planMap.fit();
  // A map of many unused sites leaves them out at first, but here they are what one clicks.
  if (own.scene && `${view.question}` !== last.question) planMap.setLayer("off", view.counts.sites > 0);
  Object.assign(last, own.scene ? { place, question: `${view.question}` } : { place: "", question: "" });
}

/** @param {Drawn} drawn */
async function show(drawn) {
  const { scene } = drawn;
  if (scene === wanted.scene) return;
  wanted = drawn;
  part("map").classList.toggle("blank", !scene);
  if (scene) await planMap.show(scene);
  if (wanted !== drawn) return;
  // Until now, a click on the map was on the result before.
  shown = drawn;
  change(scene ? { isGeographic: scene.geographic } : { picked: null });
}

export function showMap() {
  const { comparison } = store;
  if (comparison) {
    const { scenes, summaries, shown: side } = comparison;
    show({ scene: scenes[side], result: summaries[side].id, name: summaries[side].name });
  } else show(own);
  part("layers").hidden = !hasMap();
  patch(part("map-name"), shown.name);
}
