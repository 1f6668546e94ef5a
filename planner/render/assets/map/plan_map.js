// The map as a part of any page. It needs Leaflet's global `L`, base.css and map.css.

import { PlanCanvas } from "./canvas.js";
import { Cards } from "./cards.js";
import { addFitButton, findExactly, PeriodSlider, searchBox, wirePointer } from "./controls.js";
import { addBoxes, enterPeriod } from "./data.js";
import { element } from "./dom.js";
import { readGrid } from "./images.js";
import { Layers } from "./layers.js";
import { subjectAt } from "./pick.js";

const MOST_ZOOM = 22;

/**
 * Draws the scenes that payload.py makes. It sends a "pick" event whenever a card opens, changes or
 * closes. Its detail is null, or `{kind, id, facts, body, slot, again}`: `body` is the card's
 * content, and `slot` an empty place in it. It sends "map" when it has made a new Leaflet map,
 * and "period" when `period` has changed.
 */
export class PlanMap extends EventTarget {
  #grids = [];
  #latest = 0;
  #scene = null;
  #layers = new Layers((shown, { closesCard }) => {
    if (closesCard) this.cards.close();
    this.canvas.shown = shown;
    this.canvas.repaintSoon();
  }, () => this.show(this.#scene));
  #slider = new PeriodSlider((period) => this.setPeriod(period));

  /**
   * `legend` is the element for the layers' switches, and `selects` for the choice of the raster, if
   * that stands elsewhere. `map` is a Leaflet map already in `host`.
   */
  constructor(host, { legend = null, selects = legend, cards = true, search = true, map = null } = {}) {
    super();
    Object.assign(this, { host, map, options: { cards, search } });
    host.classList.add("plan-map");
    legend?.replaceChildren(this.#layers.list);
    selects?.prepend(this.#layers.surfaces.element);
    document.addEventListener("keydown", ({ key }) => key === "Escape" && this.cards?.close());
  }

  /** A later scene keeps the view, the switches, the period and the card, unless it is elsewhere. */
  async show(scene) {
    const turn = ++this.#latest;
    this.#scene = scene;
    const plan = await this.#prepare(scene);
    if (turn !== this.#latest) return;
    const earlier = this.canvas?.plan;
    const earlierPeriod = this.period;
    const chosen = this.#chosenName();
    if (earlier?.geographic !== plan.geographic) this.#mount(plan);
    this.canvas.setPlan(plan);
    if (plan.periods) enterPeriod(plan, earlier?.period < plan.periods.labels.length ? earlier.period : plan.periods.first);
    if (earlier?.geographic !== plan.geographic || !this.map.getBounds().intersects(this.#bounds())) this.fit();
    this.#slider.show(plan);
    this.#layers.setPlan(plan);
    this.#reopen(chosen);
    this.canvas.paint();
    if (this.period !== earlierPeriod) this.dispatchEvent(new Event("period"));
  }

  /** The label of the period that is shown, or null if the plan has no periods. */
  get period() {
    const plan = this.canvas?.plan;
    return plan?.periods?.labels[plan.period] ?? null;
  }

  fit() {
    this.map.fitBounds(this.#bounds(), { animate: false, padding: [12, 12] });
  }

  /** Opens the card of `{kind: "site" or "user", id}`, and with `goTo` zooms in on it. */
  choose(name, { goTo = false } = {}) {
    const subject = name && findExactly(this.canvas.plan, name);
    if (!subject) this.cards.close();
    else if (goTo) this.#goTo(subject);
    else this.cards.open(subject);
  }

  /** What lies at a place in the window, as `{kind, id, facts}`; or null. */
  pickAt(clientX, clientY) {
    const subject = subjectAt(this.canvas, this.map.mouseEventToLatLng({ clientX, clientY }));
    return subject && this.cards.describe(subject);
  }

  /** A place in the window as `{x, y}` in metres on a plane, or in degrees that are also its `lon` and `lat`. */
  positionAt(clientX, clientY) {
    const place = this.map.mouseEventToLatLng({ clientX, clientY });
    if (!this.canvas.plan.geographic) return { x: place.lng, y: place.lat };
    const { lng: lon, lat } = place.wrap();
    return { x: lon, y: lat, lon, lat };
  }

  setLayer(name, shown) {
    this.#layers.set(name, shown);
  }

  setPeriod(period) {
    if (period === this.canvas.plan.period) return;
    const chosen = this.#chosenName();
    enterPeriod(this.canvas.plan, period);
    this.#slider.show(this.canvas.plan);
    this.#reopen(chosen);
    this.canvas.repaintSoon();
    this.dispatchEvent(new Event("period"));
  }

  /** A copy with its grids read and its boxes found: the scene itself can be shown again. */
  async #prepare(scene) {
    const read = (grid) => readGrid(grid, scene, this.#grids);
    const surfaces = scene.images.filter(({ kind }) => kind !== "terrain");
    const layer = this.#layers.surfaces.layerAmong(surfaces);
    const needed = scene.images.filter((image) => ["", layer].includes(image.layer));
    const images = await Promise.all(needed.map(async (image) => ({ ...image, grid: await read(image.grid) })));
    const paths = scene.paths && { ...scene.paths };
    for (const part of ["clutter", "landCover"]) if (paths?.[part]?.packed) paths[part] = await read(paths[part]);
    const plan = { ...scene, images, surfaces, layer, paths, sites: { ...scene.sites }, drawings: scene.drawings.map((drawing) => ({ ...drawing })) };
    this.#grids = images.map(({ grid }) => grid);
    plan.drawings.forEach(addBoxes);
    for (const { site, azimuth } of plan.drawings.filter(({ mark }) => mark === "sector")) {
      plan.sites.azimuth ??= [];
      for (const [row, each] of site.entries()) plan.sites.azimuth[each] = azimuth[row];
    }
    return plan;
  }

  #unmount() {
    cancelAnimationFrame(this.canvas?.frame);
    this.resizing?.disconnect();
    this.map?.remove();
    for (const part of this.parts ?? []) part.remove();
    this.map = null;
  }

  #mount({ geographic }) {
    if (this.canvas) this.#unmount();
    const hidden = (name, className, more) => Object.assign(element(name, className), { hidden: true }, more);
    const tools = element("div", "map-tools", this.#layers.phases);
    const card = hidden("section", "map-card", { ariaLabel: "Details", ariaLive: "polite" });
    const [notice, readout] = [hidden("p", "map-notice", { role: "status" }), hidden("p", "map-readout")];
    const panes = this.map ? [] : [element("div", "map-pane")];
    this.parts = [...panes, tools, notice, readout, this.#slider.element, card];
    this.host.append(...this.parts);
    const [crs, minZoom] = geographic ? [L.CRS.EPSG3857, 1] : [L.CRS.Simple, -20];
    this.map ??= L.map(panes[0], { crs, minZoom, maxZoom: MOST_ZOOM, zoomSnap: 0.1, zoomControl: false });
    const map = this.map.setView([0, 0], 1, { animate: false }).invalidateSize();
    L.control.zoom({ position: "bottomright" }).addTo(map);
    addFitButton(map, () => this.fit());
    L.control.scale({ imperial: false }).addTo(map);
    map.attributionControl.setPrefix('<a href="https://leafletjs.com">Leaflet</a>');
    this.resizing = new ResizeObserver(() => map.invalidateSize());
    this.resizing.observe(this.host);
    this.canvas = new PlanCanvas(map, notice);
    const onChange = (detail) => this.dispatchEvent(new CustomEvent("pick", { detail }));
    this.cards = new Cards(this.canvas, card, { visible: this.options.cards, onChange });
    if (this.options.search) tools.prepend(searchBox(this.cards, (subject) => this.#goTo(subject)));
    wirePointer(this.cards, readout);
    this.dispatchEvent(new Event("map"));
  }

  #bounds() {
    return L.latLngBounds(this.canvas.plan.bounds.map(([x, y]) => this.canvas.convert.toLatLng(x, y)));
  }

  /** Close enough that about fifty sites are in view. */
  #goTo(subject) {
    const { map, cards } = this;
    const closeZoom = map.getBoundsZoom(this.#bounds(), false, [24, 24]) + Math.max(0, Math.log2(cards.plan.sites.ids.length / 50) / 2);
    map.setView(cards.latLngOf(subject) ?? map.getCenter(), Math.max(map.getZoom(), closeZoom), { animate: false });
    cards.open(subject);
  }

  #chosenName() {
    return this.canvas?.chosen ? this.cards.describe(this.canvas.chosen) : null;
  }

  #reopen(name) {
    if (!name) return;
    const subject = findExactly(this.canvas.plan, name);
    if (subject) this.cards.open(subject, { again: true });
    else this.cards.close({ wasOpen: true });
  }
}
