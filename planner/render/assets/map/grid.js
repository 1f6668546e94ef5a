// The grid that stands in for a basemap: metres on a local plane, degrees on the globe.

import { paintText } from "./labels.js";
import { MUTED } from "./marks.js";

export const GRID_SPACING_PX = 110;

function roundStep(least) {
  const power = 10 ** Math.floor(Math.log10(least));
  return power * [1, 2, 5, 10].find((factor) => power * factor >= least);
}

export function* multiplesBetween(low, high, lengthPx) {
  const step = roundStep(((high - low) * GRID_SPACING_PX) / lengthPx);
  for (let index = Math.ceil(low / step); index * step <= high; index++) yield index * step + 0;
}

function coordinateLabel(value, hemispheres) {
  const written = (number) => number.toLocaleString("en", { maximumFractionDigits: 7 });
  if (!hemispheres) return `${written(value)} m`;
  const degrees = L.Util.wrapNum(value, [-180, 180], true);
  const amount = written(Math.abs(degrees));
  return `${amount}°${["0", "180"].includes(amount) ? "" : hemispheres[Number(degrees < 0)]}`;
}

/** `sheet.margin` is how far the sheet reaches beyond the window, where labels would not be seen. */
export function paintGrid(sheet, bounds, convert, geographic) {
  const { context, margin } = sheet;
  const rule = (...box) => {
    context.fillStyle = "#1b273317";
    context.fillRect(...box.map(Math.round));
  };
  for (const lng of multiplesBetween(bounds.getWest(), bounds.getEast(), sheet.width)) {
    const x = sheet.x(convert.fromLatLng([bounds.getSouth(), lng]).x);
    rule(x, 0, 1, sheet.height);
    paintText(sheet, coordinateLabel(lng, geographic && "EW"), x + 5, margin.y + 15, MUTED);
  }
  for (const lat of multiplesBetween(bounds.getSouth(), bounds.getNorth(), sheet.height)) {
    const y = sheet.y(convert.fromLatLng([lat, bounds.getWest()]).y);
    rule(0, y, sheet.width, 1);
    const clearOfOthers = y > margin.y + 36 && y < sheet.height - margin.y - 30;
    if (clearOfOthers) paintText(sheet, coordinateLabel(lat, geographic && "NS"), margin.x + 6, y - 5, MUTED);
  }
}
