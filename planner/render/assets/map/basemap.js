// The basemap replaces the grid only once one of its tiles has arrived. Offline, nothing changes.

function offerBasemap(planCanvas, tiles) {
  const item = document.getElementById("basemap");
  const input = item.querySelector("input");
  const apply = () => {
    planCanvas.hasBasemap = input.checked;
    planCanvas.map[input.checked ? "addLayer" : "removeLayer"](tiles);
    planCanvas.repaintSoon();
  };
  input.addEventListener("change", apply);
  const probe = new Image();
  probe.addEventListener("load", () => {
    item.hidden = false;
    apply();
  });
  const tryOneTile = () => (probe.src = middleTileUrl(planCanvas.map, tiles));
  if (navigator.onLine) tryOneTile();
  window.addEventListener("online", tryOneTile);
}

function middleTileUrl(map, tiles) {
  const z = clamp(Math.round(map.getZoom()), 0, tiles.options.maxNativeZoom);
  const { x, y } = map.project(map.getCenter().wrap(), z).divideBy(256).floor();
  return L.Util.template(tiles.options.template, { x, y, z, "-y": 2 ** z - 1 - y, s: "a", r: "" });
}
