// What the open card is about, painted over the rest.

import { sitesOf, usersOf } from "./data.js";
import { imagesNow, paintSurface } from "./images.js";
import { paintLabels } from "./labels.js";
import { INK, paintPoints, paintShapes, POINT_MARKS, TURN } from "./marks.js";
import { pathSite } from "./profile.js";

const MOST_SPOKES = 300;

export function paintChosen(sheet, plan, { site, drawing, row, position }) {
  if (drawing?.boxes) return paintShapes(sheet, drawing, [row], { colour: INK, stroke: 1, width: 2 });
  if (!drawing) paintSiteAlone(sheet, plan, site);
  if (!position) return;
  if (drawing?.ids) paintLinks(sheet, plan, { drawing, row }, position);
  const [x, y] = [sheet.x(position.x), sheet.y(position.y)];
  const { context } = sheet;
  for (const sectors of drawing ? [] : plan.drawings.filter(({ mark }) => mark === "sector")) {
    const own = sectors.site.indexOf(site);
    if (own >= 0 && !sectors.hidden?.[own]) paintPoints(sheet, sectors, [own]);
  }
  if (!drawing) POINT_MARKS.site(sheet, { x, y, colour: INK });
  context.beginPath();
  context.arc(x, y, 12, 0, TURN);
  Object.assign(context, { lineWidth: 2, strokeStyle: INK });
  context.stroke();
  if (!drawing) paintLabels(sheet, plan.sites, [site], 13);
}

/** Lines to a user's sites, by share, and dashes to its backups or to the site that fails it. */
function paintLinks(sheet, plan, user, { x, y }) {
  const links = sitesOf(plan, user);
  const tried = pathSite(plan, user);
  if (!links.length && tried >= 0) links.push({ site: tried });
  for (const { site, share, rank } of links.filter((link) => plan.sites.x[link.site] !== null)) {
    const line = { paths: [[[x, y, plan.sites.x[site], plan.sites.y[site]]]] };
    const style = rank === 1 ? { width: 1 + 1.5 * share } : { width: 1.3, dashes: [4, 4] };
    paintShapes(sheet, line, [0], { colour: INK, stroke: 0.9, ...style });
  }
}

/** Fades all that is painted so far, and paints one site's coverage and users over it. */
function paintSiteAlone(sheet, plan, site) {
  const { context } = sheet;
  context.save();
  Object.assign(context, { globalCompositeOperation: "destination-out", fillStyle: "#0009" });
  context.fillRect(0, 0, sheet.width, sheet.height);
  context.restore();
  const covers = plan.drawings.filter(({ mark }) => mark === "cover");
  const servers = imagesNow(plan).findLast(({ kind, grid }) => kind === "site" && grid.values.includes(site));
  if (servers && !covers.length) paintSurface(sheet, plan, servers, site);
  for (const drawing of covers) {
    const row = drawing.site.indexOf(site);
    const style = drawing.paths ? { fill: 0.3, stroke: 1, width: 1.2 } : { fill: 0.1, stroke: 1, width: 2 };
    if (row >= 0 && !drawing.hidden?.[row]) paintShapes(sheet, drawing, [row], style);
  }
  const [x, y] = [plan.sites.x[site], plan.sites.y[site]];
  const { drawing, rows } = usersOf(plan, site);
  if (x !== null && rows.length <= MOST_SPOKES) {
    const spokes = { paths: rows.map((row) => [[x, y, drawing.x[row], drawing.y[row]]]) };
    paintShapes(sheet, spokes, [...rows.keys()], { colour: INK, stroke: 0.4, width: 0.8 });
  }
  if (rows.length) paintPoints(sheet, drawing, rows);
}
