// Puts the plan on the Leaflet map that Folium made. `tiles` is the basemap's layer, or null.

async function start(map, tiles) {
  const plan = await readPlan();
  plan.drawings.forEach(addBoxes);
  const convert = stepConverter(map, plan);
  const bounds = plan.bounds.map(([x, y]) => convert.toLatLng(x, y));
  const fit = () => map.fitBounds(bounds, { animate: false, padding: [12, 12] });
  fit();
  L.control.zoom({ position: "bottomright" }).addTo(map);
  addFitButton(map, fit);
  L.control.scale({ imperial: false }).addTo(map);
  map.attributionControl.setPrefix('<a href="https://leafletjs.com">Leaflet</a>');

  const planCanvas = new PlanCanvas(map, plan, convert);
  const cards = new Cards(planCanvas);
  wireLayers(cards);
  planCanvas.paint();
  wireSearch(cards);
  wirePointer(cards);
  if (tiles) offerBasemap(planCanvas, tiles);
  return planCanvas;
}
