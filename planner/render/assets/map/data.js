// The plan as payload.py packs it. Positions are whole steps of `unit` from `origin`, with y up.
// A feature is `{drawing, row}`; a site is a row of `plan.sites`.

async function readPlan() {
  const element = document.getElementById("plan-data");
  if (element.type === "application/json") return JSON.parse(element.textContent);
  const binary = atob(element.textContent);
  const bytes = new Uint8Array(binary.length);
  for (let index = 0; index < bytes.length; index++) bytes[index] = binary.charCodeAt(index);
  const unpacked = new Blob([bytes]).stream().pipeThrough(new DecompressionStream("gzip"));
  return new Response(unpacked).json();
}

/** Converts between the plan's steps and Leaflet's coordinates. */
function stepConverter(map, { origin, unit }) {
  const { crs } = map.options;
  return {
    toLatLng: (x, y) => crs.unproject(L.point(origin[0] + x * unit, origin[1] + y * unit)),
    fromLatLng(latLng) {
      const { x, y } = crs.project(L.latLng(latLng));
      return { x: (x - origin[0]) / unit, y: (y - origin[1]) / unit };
    },
  };
}

/** Gives each line, polygon and ellipse its box, as [left, bottom, right, top]. */
function addBoxes(drawing) {
  const { x, y, rx, ry, paths } = drawing;
  if (rx) drawing.boxes = x.map((_, row) => [x[row] - rx[row], y[row] - ry[row], x[row] + rx[row], y[row] + ry[row]]);
  if (paths) drawing.boxes = paths.map(boxAround);
}

function boxAround(parts) {
  const box = [Infinity, Infinity, -Infinity, -Infinity];
  for (const part of parts) {
    part.forEach((value, index) => {
      const axis = index % 2;
      box[axis] = Math.min(box[axis], value);
      box[axis + 2] = Math.max(box[axis + 2], value);
    });
  }
  return box;
}

/** The rows of a drawing that reach into a box. */
function rowsWithin({ x, y, boxes }, [left, bottom, right, top]) {
  const rows = [];
  if (boxes) {
    boxes.forEach((box, row) => {
      if (box[2] >= left && box[0] <= right && box[3] >= bottom && box[1] <= top) rows.push(row);
    });
  } else {
    for (let row = 0; row < x.length; row++) {
      if (x[row] >= left && x[row] <= right && y[row] >= bottom && y[row] <= top) rows.push(row);
    }
  }
  return rows;
}

/** The users of a site, or the squares that stand for them. */
function usersOf(plan, site) {
  const drawing = plan.drawings.find(({ overlay }) => overlay === "demand");
  const rows = [];
  drawing?.site.forEach((owner, row) => owner === site && rows.push(row));
  return { drawing, rows };
}
