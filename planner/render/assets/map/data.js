// The plan as payload.py packs it. Positions are whole steps of `unit` from `origin`, with y up.
// A feature is `{drawing, row}`; a site is a row of `plan.sites`.

/** A response that holds what was gzipped and then written in base 64. */
export function unpack(text) {
  const binary = atob(text);
  const bytes = new Uint8Array(binary.length);
  for (let index = 0; index < bytes.length; index++) bytes[index] = binary.charCodeAt(index);
  return new Response(new Blob([bytes]).stream().pipeThrough(new DecompressionStream("gzip")));
}

/** Converts between the plan's steps and Leaflet's coordinates. */
export function stepConverter(map, { origin, unit }) {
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
export function addBoxes(drawing) {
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
export function rowsWithin({ x, y, boxes, hidden }, [left, bottom, right, top]) {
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
  return hidden ? rows.filter((row) => !hidden[row]) : rows;
}

/** The users of a site, or the squares that stand for them. */
export function usersOf(plan, site) {
  const drawing = plan.drawings.find(({ overlay }) => overlay === "demand");
  const links = plan.assignments;
  const sharing = links && new Set(links.user.filter((_, link) => links.site[link] === site && links.rank[link] === 1));
  const rows = [];
  drawing?.site?.forEach((owner, row) => {
    if (sharing && drawing.user ? sharing.has(drawing.user[row]) : owner === site) rows.push(row);
  });
  return { drawing, rows };
}

/** A user's sites, as `{site, share, rank}`. Rank 1 serves, and the others are backups. */
export function sitesOf({ assignments: links }, { drawing, row }) {
  if (!links || !drawing.user) return drawing.site?.[row] >= 0 ? [{ site: drawing.site[row], share: 1, rank: 1 }] : [];
  const user = drawing.user[row];
  const found = [];
  for (let link = links.user.indexOf(user); links.user[link] === user; link++) {
    found.push({ site: links.site[link], share: links.share[link], rank: links.rank[link] });
  }
  return found;
}

/** Sets each site's state and colour, and each user's site, to those of a period. */
export function enterPeriod(plan, period) {
  const { on, loadClasses, userSite } = plan.periods;
  plan.period = period;
  plan.sites.on = on[period];
  if (userSite) {
    plan.sites.users = plan.sites.ids.map(() => 0);
    for (const site of userSite[period]) if (site >= 0) plan.sites.users[site]++;
  }
  for (const drawing of plan.drawings.filter(({ when }) => when)) {
    if (drawing.user && userSite) drawing.site = drawing.user.map((user) => userSite[period][user]);
    if (drawing.byLoad) drawing.classes = drawing.site.map((site) => loadClasses[period][site]);
    const ofSites = ["on", "off"].includes(drawing.when);
    const wanted = ["on", "served"].includes(drawing.when);
    drawing.hidden = drawing.site.map((site) => (ofSites ? on[period][site] === 1 : site >= 0) !== wanted);
  }
}

export const boxNear = ({ x, y }, reach) => [x - reach, y - reach, x + reach, y + reach];
