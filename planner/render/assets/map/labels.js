// Text on the canvas.

import { INK, sectorLength, TURN } from "./marks.js";

export const MOST_LABELS = 50;

export function paintText({ context }, text, x, y, colour) {
  Object.assign(context, { lineWidth: 3, lineJoin: "round", strokeStyle: "#ffffffd9", fillStyle: colour });
  context.strokeText(text, x, y);
  context.fillText(text, x, y);
}

/** Each name goes right or left of its site, or in front of its sector, wherever it hides no other name or site. */
export function paintLabels(sheet, sites, rows, reach = 1.4 * sheet.siteRadius) {
  const centres = rows.map((site) => [sheet.x(sites.x[site]), sheet.y(sites.y[site])]);
  const taken = centres.map(([x, y]) => L.bounds([x - reach, y - reach], [x + reach, y + reach]));
  centres.forEach(([x, y], index) => {
    const letters = [...sites.ids[rows[index]]];
    const text = letters.length > 24 ? `${letters.slice(0, 23).join("")}…` : letters.join("");
    const { width } = sheet.context.measureText(text);
    const angle = ((sites.azimuth?.[rows[index]] ?? Number.NaN) / 360) * TURN;
    const ahead = sectorLength(sheet) + 3;
    const middles = Number.isNaN(angle)
      ? [1, -1].map((side) => [x + side * (reach + 3 + width / 2), y])
      : [[x + Math.sin(angle) * (ahead + width / 2), y - Math.cos(angle) * (ahead + 6)]];
    const box = middles
      .map(([across, down]) => L.bounds([across - width / 2, down - 6], [across + width / 2, down + 6]))
      .find((side) => !taken.some((other) => other.overlaps(side)));
    if (!box) return;
    taken.push(box);
    paintText(sheet, text, box.min.x, box.min.y + 10, INK);
  });
}
