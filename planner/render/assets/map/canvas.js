// One canvas holds the whole plan. Leaflet slides and scales it during a gesture, and it is
// painted again when the gesture ends.

const OVERSCAN = 0.2;

class PlanCanvas {
  /** The names of the overlays that are switched on. */
  shown = new Set();
  /** The subject of the open card, with its `position`. */
  chosen = null;
  hasBasemap = false;

  constructor(map, plan, convert) {
    Object.assign(this, { map, plan, convert });
    this.canvas = document.createElement("canvas");
    this.overlay = L.svgOverlay(this.canvas, map.getBounds()).addTo(map);
    map.on("moveend", () => this.repaintSoon());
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
    const sheet = this.#coverWindow();
    if (!sheet) return;
    this.sheet = sheet;
    if (!this.hasBasemap) paintGrid(sheet, this.overlay.getBounds(), this.convert, this.plan.geographic);
    const layers = this.#drawings().map((drawing) => ({ drawing, rows: rowsWithin(drawing, sheet.box) }));
    const sites = layers.flatMap(({ drawing, rows }) => (drawing.mark === "site" ? rows.map((row) => drawing.site[row]) : []));
    sheet.siteRadius = siteRadius(sites.length / sheet.windows);
    // A colour per site is noise among many sites.
    const plain = sites.length > this.plan.mostColouredSites;
    const recoloured = (drawing) => (plain && drawing.plain ? { ...drawing, colours: [drawing.plain], classes: null } : drawing);
    const notices = layers.map(({ drawing, rows }) => this.#paintDrawing(sheet, recoloured(drawing), rows));
    const named = [...new Set(sites)].filter((site) => this.chosen?.drawing || site !== this.chosen?.site);
    if (named.length <= MOST_LABELS * sheet.windows) paintLabels(sheet, this.plan.sites, named);
    if (this.chosen) paintChosen(sheet, this.plan, this.chosen);
    const notice = document.getElementById("notice");
    notice.textContent = notices.find(Boolean) ?? "";
    notice.hidden = !notice.textContent;
  }

  /** The baseline alone is shown over all users in grey: who serves them belongs to the plan. */
  #drawings() {
    const baselineOnly = this.shown.size === 1 && this.shown.has("baseline");
    return this.plan.drawings.flatMap((drawing) => {
      if (this.shown.has(drawing.overlay)) return [drawing];
      if (!baselineOnly || !["demand", "unserved"].includes(drawing.overlay)) return [];
      return [{ ...drawing, mark: "dot", colours: [GREY], classes: null, plain: null }];
    });
  }

  /** Returns a notice if what it painted is aggregated. */
  #paintDrawing(sheet, drawing, rows) {
    if (drawing.boxes) return paintShapes(sheet, drawing, rows);
    const merged = rows.length > MOST_SINGLE_POINTS && ["dot", "cross"].includes(drawing.mark);
    (merged ? paintSquares : paintPoints)(sheet, drawing, rows);
    if (drawing.cell) return `Aggregated: each point stands for a square of ${drawing.cell} or more.`;
    return merged && "Aggregated view: stronger colour means more demand. Zoom in for single points.";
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
    context.font = `11.5px ${getComputedStyle(document.body).fontFamily}`;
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
