// What lies under the pointer.

const REACH_PX = 11;
const SITE_MARKS = ["site", "ring", "gauge"];

/** Sites win over other points, points over lines, and lines over areas. */
function pick(planCanvas, latLng) {
  const { plan, sheet, shown, convert } = planCanvas;
  const point = convert.fromLatLng(latLng);
  const having = (...marks) => plan.drawings.filter(({ mark, overlay }) => marks.includes(mark) && shown.has(overlay));
  const reach = REACH_PX / sheet.scale;
  return (
    nearestPoint(having(...SITE_MARKS).reverse(), point, reach * 0.7) ??
    nearestPoint(having(...SITE_MARKS, "marker", "cross", "dot").reverse(), point, reach) ??
    shapeAt(sheet, having("area", "line").reverse(), point, reach)
  );
}

const boxNear = ({ x, y }, reach) => [x - reach, y - reach, x + reach, y + reach];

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
function modelPointsAt(plan, position) {
  const drawings = plan.drawings.filter(({ overlay, boxes }) => overlay.startsWith("model") && !boxes);
  return drawings.flatMap((drawing) => rowsWithin(drawing, boxNear(position, 0)).map((row) => ({ drawing, row })));
}

/** What a picked feature stands for: `{site}`, or a feature, which is a user if it has an id. */
function subjectOf(plan, { drawing, row }) {
  if (SITE_MARKS.includes(drawing.mark)) return { site: drawing.site[row] };
  if (drawing.ids || drawing.mark !== "dot") return { drawing, row };
  const users = plan.drawings.filter(({ ids }) => ids);
  return nearestPoint(users, { x: drawing.x[row], y: drawing.y[row] }, 0.5) ?? { drawing, row };
}
