// map.html: the scene in the page, on the Leaflet map that Folium made.

import { offerBasemap } from "./basemap.js";
import { unpack } from "./data.js";
import { PlanMap } from "./plan_map.js";

/** `tiles` is the basemap's layer, or null. */
export async function startPage(map, tiles) {
  const data = document.getElementById("plan-data");
  const scene = data.type === "application/json" ? JSON.parse(data.textContent) : await unpack(data.textContent).json();
  const view = new PlanMap(document.querySelector("main"), { legend: document.getElementById("layers"), map });
  await view.show(scene);
  if (tiles) offerBasemap(view.canvas, tiles);

  // The report links here as `#site=ID` or `#user=ID`.
  const followLink = () => {
    const [[kind, id] = []] = new URLSearchParams(location.hash.slice(1));
    if (id) view.choose({ kind, id }, { goTo: true });
  };
  window.addEventListener("hashchange", followLink);
  followLink();
  Object.assign(window, { planMap: view, planCanvas: view.canvas });
}
