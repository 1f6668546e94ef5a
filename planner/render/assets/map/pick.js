// What lies under the pointer.

import { boxNear, rowsWithin } from "./data.js";
import { outline, sectorLength, TURN } from "./marks.js";

const REACH_PX = 11;
const SITE_MARKS = ["site", "ring", "gauge"];

/** Sites win over other points, points over lines, and lines over areas. */
function pick(planCanvas, latLng) {
  const { plan, sheet, shown, convert } = planCanvas;
  const point = convert.fromLatLng(latLng);
  const having = (...marks) => plan.drawings.filter(({ mark, overlay }) => marks.includes(mark) && shown.has(overlay));
  const reach = REACH_PX / sheet.scale;
  const marker = nearestPoint(having("marker"), point, (Math.max(sheet.siteRadius, 2.5) + 2) / sheet.scale);
  return (
    (marker && siteUnder(having("site"), marker)) ??
    sectorAt(sheet, having("sector"), point) ??
    nearestPoint(having(...SITE_MARKS).reverse(), point, reach * 0.7) ??
    nearestPoint(having(...SITE_MARKS, "marker", "cross", "dot").reverse(), point, reach) ??
    shapeAt(sheet, having("area", "line").reverse(), point, reach)
  );
}

/** A marker lies over the sectors, and stands for the last site of its mast, such as an upgrade. */
function siteUnder(drawings, { drawing: { x, y }, row: at }) {
  const there = boxNear({ x: x[at], y: y[at] }, 0);
  return drawings.flatMap((drawing) => rowsWithin(drawing, there).map((row) => ({ drawing, row }))).at(-1);
}

/** The shortest sector that holds the point: a longer one lies behind it. */
function sectorAt(sheet, drawings, point) {
  const length = sectorLength(sheet) / sheet.scale;
  let found = null;
  for (const drawing of drawings) {
    for (const row of rowsWithin(drawing, boxNear(point, 2.5 * length))) {
      const [east, north, size] = [point.x - drawing.x[row], point.y - drawing.y[row], drawing.amounts[row]];
      const off = L.Util.wrapNum((Math.atan2(east, north) / TURN) * 360 - drawing.azimuth[row], [-180, 180]);
      const inside = Math.abs(off) <= drawing.beamwidth[row] / 2 && Math.hypot(east, north) <= size * length;
      if (inside && size < (found?.size ?? Infinity)) found = { drawing, row, size };
    }
  }
  return found;
}

function nearestPoint(drawings, point, reach) {
  let nearest = null;
  for (const drawing of drawings) {
    for (const row of rowsWithin(drawing, boxNear(point, reach))) {
      const distance = Math.hypot(drawing.x[row] - point.x, drawing.y[row] - point.y);
      if (distance < (nearest?.distance ?? reach)) nearest = { drawing, row, distance };
    }
  }
  return nearest;
}

function shapeAt(sheet, drawings, point, reach) {
  const { context } = sheet;
  const [x, y] = [sheet.x(point.x), sheet.y(point.y)];
  context.save();
  context.resetTransform();
  context.lineWidth = REACH_PX;
  const found = drawings.flatMap((drawing) => {
    const test = drawing.mark === "line" ? "isPointInStroke" : "isPointInPath";
    const rows = rowsWithin(drawing, boxNear(point, reach));
    return rows.filter((row) => context[test](outline(sheet, drawing, row), x, y)).map((row) => ({ drawing, row }));
  });
  context.restore();
  return found[0] ?? null;
}

/** The points of the model's own layers that lie exactly at a position. */
export function modelPointsAt(plan, position) {
  const drawings = plan.drawings.filter(({ overlay, boxes }) => overlay.startsWith("model") && !boxes);
  return drawings.flatMap((drawing) => rowsWithin(drawing, boxNear(position, 0)).map((row) => ({ drawing, row })));
}

export function subjectAt(planCanvas, latLng) {
  const feature = planCanvas.sheet && pick(planCanvas, latLng);
  return feature ? subjectOf(planCanvas.plan, feature) : null;
}

/** What a picked feature stands for: `{site}`, or a feature, which is a user if it has an id. */
function subjectOf(plan, { drawing, row }) {
  if ([...SITE_MARKS, "sector"].includes(drawing.mark)) return { site: drawing.site[row] };
  if (drawing.ids || drawing.mark !== "dot") return { drawing, row };
  const users = plan.drawings.filter(({ ids }) => ids);
  return nearestPoint(users, { x: drawing.x[row], y: drawing.y[row] }, 0.5) ?? { drawing, row };
}
