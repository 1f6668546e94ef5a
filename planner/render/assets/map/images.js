// Rasters: levels such as the signal, the best server, and the hillshade of the terrain.
// A grid has `values` from the top left, NaN where there is none, over a `box` in the plan's steps.

import { unpack } from "./data.js";
import { written } from "./dom.js";
import { channelsOf, clamp, INK } from "./marks.js";

const OPACITY = { level: 0.6, site: 0.42, class: 0.55 };
const BORDER_OPACITY = 0.7;
const EARTH_RADIUS_M = 6_378_137;

/** The true length of a step, at a height on the map. */
export function metresPerStep({ geographic, origin, unit }, y) {
  return geographic ? unit / Math.cosh((origin[1] + y * unit) / EARTH_RADIUS_M) : unit;
}

/** Undoes payload.py's `_packed`. `known` holds the last scene's grids, which often come again. */
export async function readGrid(grid, { origin, unit }, known) {
  const box = grid.box.map((value, index) => (value - origin[index % 2]) / unit);
  const same = known.find(({ packed }) => packed === grid.packed);
  if (same) return { ...same, box };
  const planes = new Uint8Array(await unpack(grid.packed).arrayBuffer());
  const values = new Float32Array(grid.width * grid.height);
  for (let at = 0, steps = 0; at < values.length; at++) {
    const zigzag = planes[at] | (planes[at + values.length] << 8) | (planes[at + 2 * values.length] << 16);
    steps += (zigzag >>> 1) ^ -(zigzag & 1);
    values[at] = steps === grid.noValue ? Number.NaN : steps * grid.step;
  }
  return { ...grid, box, values };
}

/** At a column and a row that are whole at a pixel's centre. Beside a gap, the nearest value. */
function valueOfPixel({ values, width, height }, column, row, smooth) {
  if (!(column > -0.5 && row > -0.5 && column < width - 0.5 && row < height - 0.5)) return Number.NaN;
  const nearest = values[Math.round(row) * width + Math.round(column)];
  if (!smooth || column < 0 || row < 0 || column >= width - 1 || row >= height - 1) return nearest;
  const across = column - Math.floor(column);
  const at = Math.floor(row) * width + Math.floor(column);
  const upper = values[at] + (values[at + 1] - values[at]) * across;
  const lower = values[at + width] + (values[at + width + 1] - values[at + width]) * across;
  const between = upper + (lower - upper) * (row - Math.floor(row));
  return Number.isNaN(between) ? nearest : between;
}

export function valueAt(grid, { x, y }, smooth = true) {
  const [left, bottom, right, top] = grid.box;
  return valueOfPixel(grid, ((x - left) / (right - left)) * grid.width - 0.5, ((top - y) / (top - bottom)) * grid.height - 0.5, smooth);
}

/** The rasters that hold for what is shown. Those of the radio are of the first period alone. */
export const imagesNow = ({ images, periods, period }) => images.filter(({ kind }) => kind === "terrain" || !periods || period === periods.first);

/** What each raster says of a place, in words. */
export function valuesAt(plan, point) {
  return imagesNow(plan).flatMap(({ kind, grid, overlay, quantity, layer, unit, labels }) => {
    const value = valueAt(grid, point, ["terrain", "level"].includes(kind));
    if (Number.isNaN(value) || plan.before.includes(overlay)) return [];
    if (kind === "terrain") return `Ground ${written(Math.round(value))} m`;
    if (layer !== plan.layer) return [];
    if (kind === "level") return `${quantity} ${Math.round(value) + 0} ${unit}`;
    return kind === "site" ? `${plan.siteNoun} ${plan.sites.ids[value]}` : labels[value];
  });
}

function canvasOf(pixels) {
  const canvas = Object.assign(document.createElement("canvas"), { width: pixels.width, height: pixels.height });
  canvas.getContext("2d").putImageData(pixels, 0, 0);
  return canvas;
}

/** Ink as dark as the ground is turned from a light in the north-west, 45° up. */
function hillshade(plan, { values, width, height, box }) {
  const spanM = 2 * ((box[2] - box[0]) / width) * metresPerStep(plan, (box[1] + box[3]) / 2);
  const eachSlope = (visit) => {
    for (let row = 1; row < height - 1; row++) {
      for (let at = row * width + 1; at < (row + 1) * width - 1; at++) {
        const east = (values[at + 1] - values[at - 1]) / spanM;
        const south = (values[at + width] - values[at - width]) / spanM;
        if (!Number.isNaN(east + south)) visit(at, east, south);
      }
    }
  };
  let [sum, count] = [0, 0];
  eachSlope((_, east, south) => {
    sum += Math.sqrt(east * east + south * south);
    count++;
  });
  // Gentle ground is steepened, so that it too can be read.
  const gain = clamp(0.3 / (sum / count || 1), 1, 5);
  const pixels = new ImageData(width, height);
  const ink = channelsOf(INK);
  eachSlope((at, east, south) => {
    const light = (Math.SQRT1_2 + (gain * (east + south)) / 2) / Math.sqrt(1 + gain * gain * (east * east + south * south));
    pixels.data.set(ink, 4 * at);
    pixels.data[4 * at + 3] = 255 * 0.5 * (1 - clamp(light, 0, 1)) ** 1.3;
  });
  return canvasOf(pixels);
}

/** Each pixel of the sheet is classed by itself, so that the edges stay sharp at any zoom. */
export function paintSurface(sheet, plan, { kind, grid, colours, breaks }, onlySite = null) {
  const [width, height] = [Math.ceil(sheet.width), Math.ceil(sheet.height)];
  const [left, top] = [sheet.x(grid.box[0]), sheet.y(grid.box[3])];
  const [across, down] = [grid.width / (sheet.x(grid.box[2]) - left), grid.height / (sheet.y(grid.box[1]) - top)];
  const pixels = new ImageData(width, height);
  const words = new Uint32Array(pixels.data.buffer);
  const inks = (opacity) => new Uint32Array(new Uint8ClampedArray(colours.flatMap((colour) => (colour ? [...channelsOf(colour), 255 * opacity] : [0, 0, 0, 0]))).buffer);
  const [fills, borders] = [inks(OPACITY[kind]), inks(BORDER_OPACITY)];
  const above = new Float32Array(width);
  const isLevel = kind === "level";
  for (let y = 0; y < height; y++) {
    const row = (y + 0.5 - top) * down - 0.5;
    for (let x = 0, before = Number.NaN; x < width; x++) {
      const value = valueOfPixel(grid, (x + 0.5 - left) * across - 0.5, row, isLevel);
      const onBorder = value !== before || value !== above[x];
      before = above[x] = value;
      if (Number.isNaN(value) || (onlySite !== null && value !== onlySite)) continue;
      let level = 0;
      while (isLevel && level < breaks.length && value >= breaks[level]) level++;
      words[y * width + x] = kind === "site" ? (onBorder ? borders : fills)[plan.sites.classes[value]] : fills[isLevel ? level : value];
    }
  }
  sheet.context.drawImage(canvasOf(pixels), 0, 0);
}

/** The hillshade lies over the colours, so that it shapes them too. */
export function paintImages(sheet, plan, shown) {
  const images = imagesNow(plan).filter(({ overlay }) => shown.has(overlay));
  for (const image of images.filter(({ kind }) => kind !== "terrain")) paintSurface(sheet, plan, image);
  for (const { grid } of images.filter(({ kind }) => kind === "terrain")) {
    grid.shade ??= hillshade(plan, grid);
    const [left, top] = [sheet.x(grid.box[0]), sheet.y(grid.box[3])];
    sheet.context.drawImage(grid.shade, left, top, sheet.x(grid.box[2]) - left, sheet.y(grid.box[1]) - top);
  }
}
