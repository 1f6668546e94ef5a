// One canvas holds the whole plan. Leaflet slides and scales it during a gesture, and it is
// painted again when the gesture ends.

import { paintChosen } from "./chosen.js";
import { rowsWithin, stepConverter } from "./data.js";
import { paintGrid } from "./grid.js";
import { imagesNow, paintImages } from "./images.js";
import { MOST_LABELS, paintLabels } from "./labels.js";
import { dotRadius, GREY, MOST_CROSSES, MOST_SINGLE_POINTS, paintPoints, paintShapes, paintSquares, siteRadius } from "./marks.js";

const OVERSCAN = 0.2;

const rowCount = (layers) => layers.reduce((sum, { rows }) => sum + rows.length, 0);

/** Served and unserved users share one scale, unless the unserved are few enough to show singly. */
function groupsToMerge(points) {
  const users = points.filter(({ drawing, rows }) => drawing.site && (drawing.mark === "dot" || rows.length > MOST_CROSSES));
  const groups = [users, ...points.filter(({ drawing }) => !drawing.site).map((layer) => [layer])];
  return groups.filter((group) => rowCount(group) > MOST_SINGLE_POINTS);
}

function showNotice(notice, cell, merged, otherPeriod) {
  const aggregated = cell
    ? `Aggregated: each point stands for a square of ${cell} or more.`
    : merged && "Aggregated view: stronger colour means more demand. Zoom in for single points.";
  notice.textContent = [otherPeriod, aggregated].filter(Boolean).join(" ");
  notice.hidden = !notice.textContent;
}

/** Says why a raster that is switched on is not painted, if that is so. */
function otherPeriodInWords(plan, shown) {
  const image = plan.images.find((each) => shown.has(each.overlay) && !imagesNow(plan).includes(each));
  return image && `${image.quantity} is mapped only at ${plan.periods.labels[plan.periods.first]}. Coverage follows the slider.`;
}

export class PlanCanvas {
  /** The names of the overlays that are switched on. */
  shown = new Set();
  /** The subject of the open card, with its `position`. */
  chosen = null;
  hasBasemap = false;

  constructor(map, notice) {
    Object.assign(this, { map, notice });
    this.canvas = document.createElement("canvas");
    this.overlay = L.svgOverlay(this.canvas, map.getBounds()).addTo(map);
    map.on("moveend", () => this.repaintSoon());
  }

  setPlan(plan) {
    Object.assign(this, { plan, convert: stepConverter(this.map, plan), chosen: null });
  }

  choose(subject) {
    this.chosen = subject;
    this.repaintSoon();
  }

  repaintSoon() {
    cancelAnimationFrame(this.frame);
    this.frame = requestAnimationFrame(() => this.paint());
  }

  paint() {
    cancelAnimationFrame(this.frame);
    const sheet = this.#coverWindow();
    if (!sheet) return;
    this.sheet = sheet;
    paintImages(sheet, this.plan, this.shown);
    if (!this.hasBasemap) paintGrid(sheet, this.overlay.getBounds(), this.convert, this.plan.geographic);
    const layers = this.#drawings().map((drawing) => ({ drawing, rows: rowsWithin(drawing, sheet.box) }));
    const sites = layers.flatMap(({ drawing, rows }) => (drawing.mark === "site" ? rows.map((row) => drawing.site[row]) : []));
    const points = layers.filter(({ drawing }) => ["dot", "cross"].includes(drawing.mark));
    sheet.siteRadius = siteRadius(sites.length / sheet.windows, (this.plan.usualReach || Infinity) * sheet.scale);
    sheet.dotRadius = dotRadius(rowCount(points) / sheet.windows);
    if (this.plan.images.some(({ kind, overlay }) => kind !== "terrain" && this.shown.has(overlay))) {
      // Smaller marks leave more of the raster to be seen.
      sheet.siteRadius = Math.min(sheet.siteRadius, 5);
      sheet.dotRadius = Math.max(0.75 * sheet.dotRadius, 1.2);
    }
    // A colour per site is noise among many sites.
    for (const layer of sites.length > this.plan.mostColouredSites ? layers : []) {
      if (layer.drawing.plain) layer.drawing = { ...layer.drawing, colours: [layer.drawing.plain], classes: null };
    }
    const merged = groupsToMerge(points);
    for (const layer of layers) {
      const group = merged.find((each) => each.includes(layer));
      if (!group) (layer.drawing.boxes ? paintShapes : paintPoints)(sheet, layer.drawing, layer.rows);
      else if (layer === group[0]) paintSquares(sheet, group);
    }
    const named = [...new Set(sites)].filter((site) => this.chosen?.drawing || site !== this.chosen?.site);
    if (named.length <= MOST_LABELS * sheet.windows * (this.plan.sites.azimuth ? 0.6 : 1)) paintLabels(sheet, this.plan.sites, named);
    if (this.chosen) paintChosen(sheet, this.plan, this.chosen);
    showNotice(this.notice, points.find(({ drawing }) => drawing.cell)?.drawing.cell, merged.length > 0, otherPeriodInWords(this.plan, this.shown));
  }

  /** The baseline alone is shown over all users in grey: who serves them belongs to the plan. */
  #drawings() {
    const baselineOnly = this.plan.before.some((name) => this.shown.has(name)) && !this.shown.has("on");
    return this.plan.drawings.flatMap((drawing) => {
      if (this.shown.has(drawing.overlay)) return [drawing];
      if (!baselineOnly || !["demand", "unserved"].includes(drawing.overlay)) return [];
      return [{ ...drawing, mark: "dot", colours: [GREY], classes: null, plain: null }];
    });
  }

  /** Lays a blank canvas over the window and a margin around it. */
  #coverWindow() {
    const { map, canvas, convert } = this;
    const size = map.getSize();
    const corners = [size.multiplyBy(-OVERSCAN), size.multiplyBy(1 + OVERSCAN)];
    const latLngs = corners.map((corner) => map.containerPointToLatLng(corner.round()));
    // Beyond the poles of the projection these differ from `corners`.
    const [start, end] = latLngs.map((latLng) => map.latLngToContainerPoint(latLng));
    const [topLeft, bottomRight] = latLngs.map(convert.fromLatLng);
    const { x: width, y: height } = end.subtract(start);
    if (width <= 0 || height <= 0) return null;
    const density = Math.min(window.devicePixelRatio, 2);
    Object.assign(canvas, { width: width * density, height: height * density });
    this.overlay.setBounds(L.latLngBounds(latLngs));
    const context = canvas.getContext("2d");
    context.scale(density, density);
    context.font = `11.5px ${getComputedStyle(map.getContainer()).fontFamily}`;
    const scale = width / (bottomRight.x - topLeft.x);
    return {
      context,
      width,
      height,
      scale,
      margin: start.multiplyBy(-1),
      box: [topLeft.x, bottomRight.y, bottomRight.x, topLeft.y],
      // The window's area as a share of a laptop's: marks are smaller where there is less room.
      windows: Math.min(1, (size.x * size.y) / 700_000),
      x: (steps) => (steps - topLeft.x) * scale,
      y: (steps) => (topLeft.y - steps) * scale,
    };
  }
}
