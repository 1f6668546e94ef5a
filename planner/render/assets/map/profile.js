// The profile of a path: the ground on the curved earth, its clutter, the ray and its first Fresnel
// zone. It is drawn from the page's own grid of heights; the budget beside it is computed exactly.

import { element, svgElement, written } from "./dom.js";
import { GRID_SPACING_PX, multiplesBetween } from "./grid.js";
import { metresPerStep, valueAt } from "./images.js";
import { INK, MUTED } from "./marks.js";

const PROFILE = { width: 280, height: 150, left: 38, right: 6, top: 8, bottom: 20 };
const PROFILE_STEPS = 240;
/** Twice the earth's radius as a ray sees it. */
const EFFECTIVE_DIAMETER_M = (2 * 6_371_000 * 157) / 112;
const ECCENTRICITY_SQUARED = 0.00669438;

/** The site at the other end of a user's path: its own, or if it has none the strongest, unless that sleeps. */
export function pathSite({ paths, sites }, { drawing, row }) {
  if (!paths || !drawing.user) return -1;
  if (drawing.site[row] >= 0) return drawing.site[row];
  const strongest = paths.site[drawing.user[row]];
  return sites.on[strongest] ? strongest : -1;
}

/** Web Mercator takes the earth for a sphere, which is out by up to 0.7%. */
function lengthM(plan, start, end) {
  const scale = metresPerStep(plan, (start.y + end.y) / 2);
  const curve = plan.geographic ? 1 - ECCENTRICITY_SQUARED * (1 - (scale / plan.unit) ** 2) : 1;
  const northward = plan.geographic ? (1 - ECCENTRICITY_SQUARED) / curve : 1;
  return (Math.hypot(end.x - start.x, (end.y - start.y) * northward) * scale) / Math.sqrt(curve);
}

/** The bare ground and the clutter on it, as `GroundHeights` has them. */
function heightsAt({ clutter, landCover, isSurface }, terrain, place) {
  if (!terrain) return { bare: 0, clutter: 0 };
  const onLand = clutter.values ? valueAt(clutter, place) || 0 : clutter;
  const byClass = landCover ? valueAt(landCover, place, false) : -1;
  const height = byClass >= 0 ? byClass : valueAt(terrain, place, false) === 0 ? 0 : onLand;
  return { bare: valueAt(terrain, place) - (isSurface ? height : 0), clutter: height };
}

function profilePoints(plan, site, end, user) {
  const { paths, sites } = plan;
  const start = { x: sites.x[site], y: sites.y[site] };
  const terrain = plan.images.find(({ kind }) => kind === "terrain")?.grid;
  const length = Math.max(lengthM(plan, start, end), 1);
  const from = heightsAt(paths, terrain, start).bare + paths.siteHeight[site];
  const to = heightsAt(paths, terrain, end).bare + (Array.isArray(paths.userHeight) ? paths.userHeight[user] : paths.userHeight);
  return Array.from({ length: PROFILE_STEPS + 1 }, (_, step) => {
    const share = step / PROFILE_STEPS;
    const place = { x: start.x + share * (end.x - start.x), y: start.y + share * (end.y - start.y) };
    const span = share * (1 - share) * length ** 2;
    const { bare, clutter } = heightsAt(paths, terrain, place);
    const ground = bare + span / EFFECTIVE_DIAMETER_M;
    // The loss takes no account of clutter nearer to an end than 30 m, or than the midpoint.
    const counts = Math.min(share, 1 - share) * length >= Math.min(30, length / 2);
    const fresnel = Math.sqrt(((0.2998 / paths.ghz[site]) * span) / length);
    return { distance: share * length, ground, top: ground + (counts ? clutter : 0), ray: from + share * (to - from), fresnel };
  });
}

function clearanceInWords(points) {
  const inner = points.slice(1, -1);
  const least = (of) => Math.min(...inner.map((point) => (point.ray - point[of]) / point.fresnel));
  if (least("ground") < 0) return "The ground blocks the ray.";
  if (least("top") < 0) return "Clutter blocks the ray.";
  return least("top") < 0.6 ? "In sight, with under 60% of the Fresnel zone clear." : "In sight, and the Fresnel zone is clear.";
}

/** The picture and its caption; nothing if the page lacks heights under the path. */
export function profileFigure(plan, site, end, user) {
  const points = profilePoints(plan, site, end, user);
  if (points.some(({ ground, ray }) => Number.isNaN(ground + ray))) return [];
  const { width, height, left, right, top, bottom } = PROFILE;
  const length = points.at(-1).distance;
  const lowest = Math.min(...points.map(({ ground, ray, fresnel }) => Math.min(ground, ray - fresnel)));
  const highest = Math.max(...points.map((point) => Math.max(point.top, point.ray + point.fresnel)));
  const low = lowest - 0.08 * (highest - lowest);
  const x = (distance) => left + (distance / length) * (width - left - right);
  const y = (metres) => top + ((highest - metres) / (highest - low)) * (height - top - bottom);
  const line = (some, of) => some.map((point) => `${x(point.distance).toFixed(1)} ${y(of(point)).toFixed(1)}`).join("L");
  const between = (upper, lower) => `M${line(points, upper)}L${line(points.toReversed(), lower)}z`;
  const path = (d, style) => svgElement("path", { d, fill: "none", ...style });
  const label = (text, across, down, anchor) => svgElement("text", { x: across, y: down, fill: MUTED, "text-anchor": anchor }, text);
  const [unit, unitM] = length >= 1000 ? ["km", 1000] : ["m", 1];
  const ends = [points[0], points.at(-1)];
  const picture = svgElement(
    "svg",
    { class: "profile", viewBox: `0 0 ${width} ${height}`, role: "img", "aria-label": "Profile of the path" },
    ...[...multiplesBetween(low, highest, 4 * GRID_SPACING_PX)].flatMap((metres) => [
      path(`M${left} ${y(metres)}H${width - right}`, { stroke: "#e2e6ea" }),
      label(written(metres), left - 4, y(metres) + 3, "end"),
    ]),
    path(between((point) => point.top, ({ ground }) => ground), { fill: "#8fbf8a" }),
    path(between(({ ground }) => ground, () => low), { fill: "#c9bda8" }),
    path(between(({ ray, fresnel }) => ray + fresnel, ({ ray, fresnel }) => ray - fresnel), { fill: "#0072b238", stroke: "#0072b280", "stroke-width": 0.6 }),
    path(`M${line(ends, ({ ray }) => ray)}`, { stroke: "#0072b2", "stroke-width": 1.3 }),
    ...ends.flatMap(({ distance, ground, ray }) => [
      path(`M${x(distance)} ${y(ground)}V${y(ray)}`, { stroke: INK, "stroke-width": 1.6 }),
      svgElement("circle", { cx: x(distance), cy: y(ray), r: 2.4, fill: INK }),
    ]),
    label(plan.siteNoun, left, height - 6, "start"),
    label(`${written(Number((length / unitM).toPrecision(3)))} ${unit}`, (left + width - right) / 2, height - 6, "middle"),
    label(plan.userNoun, width - right, height - 6, "end"),
  );
  const hasTerrain = plan.images.some(({ kind }) => kind === "terrain");
  const caption = hasTerrain ? `${clearanceInWords(points)} Heights in m above the sea.` : "Heights in m, over ground that is taken as flat.";
  return [picture, element("small", "", caption)];
}
