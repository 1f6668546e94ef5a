// A tile's address tells its server where the sites are, so none is asked for until the reader
// switches the basemap on, or the user named it. It replaces the grid once a tile has arrived.

export function offerBasemap(planCanvas, tiles) {
  if (tiles.options.needsReferer && !location.protocol.startsWith("http")) {
    document.getElementById("basemap-hint").hidden = false;
    return;
  }
  const item = document.getElementById("basemap");
  const input = item.querySelector("input");
  const failure = document.getElementById("basemap-failed");
  const show = (hasBasemap) => {
    planCanvas.hasBasemap = hasBasemap;
    failure.hidden = true;
    planCanvas.repaintSoon();
  };
  const apply = () => {
    show(false);
    planCanvas.map[input.checked ? "addLayer" : "removeLayer"](tiles);
  };
  tiles.on("tileload", () => planCanvas.hasBasemap || show(input.checked));
  tiles.on("tileerror", () => (failure.hidden = planCanvas.hasBasemap || !input.checked));
  input.addEventListener("change", apply);
  input.checked = tiles.options.isChosen;
  item.hidden = false;
  if (input.checked) apply();
}
