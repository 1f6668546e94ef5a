// Text on the canvas.

const MOST_LABELS = 50;

function paintText({ context }, text, x, y, colour) {
  Object.assign(context, { lineWidth: 3, lineJoin: "round", strokeStyle: "#ffffffd9", fillStyle: colour });
  context.strokeText(text, x, y);
  context.fillText(text, x, y);
}

/** Each name goes right or left of its site, wherever it hides no other name or site. */
function paintLabels(sheet, sites, rows, reach = 1.4 * sheet.siteRadius) {
  const centres = rows.map((site) => [sheet.x(sites.x[site]), sheet.y(sites.y[site])]);
  const taken = centres.map(([x, y]) => L.bounds([x - reach, y - reach], [x + reach, y + reach]));
  centres.forEach(([x, y], index) => {
    const letters = [...sites.ids[rows[index]]];
    const text = letters.length > 24 ? `${letters.slice(0, 23).join("")}…` : letters.join("");
    const { width } = sheet.context.measureText(text);
    const box = [x + reach + 3, x - reach - 3 - width]
      .map((left) => L.bounds([left, y - 6], [left + width, y + 6]))
      .find((side) => !taken.some((other) => other.overlaps(side)));
    if (!box) return;
    taken.push(box);
    paintText(sheet, text, box.min.x, y + 4, INK);
  });
}
