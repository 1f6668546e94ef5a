// The basemap is offered once its server answers, and replaces the grid once a tile has arrived.
// Offline, nothing changes.

import { clamp } from "./marks.js";

export function offerBasemap(planCanvas, tiles) {
  const item = document.getElementById("basemap");
  if (tiles.options.needsReferer && !location.protocol.startsWith("http")) {
    document.getElementById("basemap-hint").hidden = false;
    return;
  }
  const input = item.querySelector("input");
  const hideGrid = () => {
    planCanvas.hasBasemap = input.checked;
    planCanvas.repaintSoon();
  };
  const apply = () => {
    planCanvas.hasBasemap = false;
    if (input.checked) tiles.once("tileload", hideGrid);
    planCanvas.map[input.checked ? "addLayer" : "removeLayer"](tiles);
    planCanvas.repaintSoon();
  };
  input.addEventListener("change", apply);
  const tryOneTile = async () => {
    if (!(await answers(middleTileUrl(planCanvas.map, tiles)))) return;
    item.hidden = false;
    apply();
  };
  if (navigator.onLine) tryOneTile();
  window.addEventListener("online", tryOneTile);
}

/** Asked from a worker: being offline is normal here, and the page would log it as an error. */
function answers(url) {
  const ask = ({ data }) => fetch(data.url, { mode: "no-cors", referrer: data.referrer }).then(() => true, () => false).then(postMessage);
  const worker = new Worker(URL.createObjectURL(new Blob([`onmessage = ${ask}`], { type: "text/javascript" })));
  worker.postMessage({ url, referrer: location.protocol.startsWith("http") ? location.href : "" });
  return new Promise((resolve) => (worker.onmessage = ({ data }) => resolve(data))).finally(() => worker.terminate());
}

function middleTileUrl(map, tiles) {
  const z = clamp(Math.round(map.getZoom()), 0, tiles.options.maxNativeZoom);
  const { x, y } = map.project(map.getCenter().wrap(), z).divideBy(256).floor();
  return L.Util.template(tiles.options.template, { x, y, z, "-y": 2 ** z - 1 - y, s: "a", r: "" });
}
