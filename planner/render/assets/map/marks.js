// How each mark is painted. A `sheet` is a canvas context with `x` and `y`, from steps to pixels.

export const INK = "#1b2733";
export const MUTED = "#5d6b79";
export const GREY = "#8b97a3";
const GAUGE_TRACK = "#ccd3da";
export const TURN = 2 * Math.PI;
export const MOST_SINGLE_POINTS = 30_000;
const FEW_CROSSES = 50;
export const MOST_CROSSES = 3_000;
const SQUARE_PX = 3;
const SMALLEST_GAUGE_PX = 4;

export const clamp = (value, least, most) => Math.min(most, Math.max(least, value));

/** Marks shrink as more of them come into view, and sites also so as not to hide their coverage. */
export const siteRadius = (sitesInView, reachPx) => clamp(Math.min(70 / Math.sqrt(sitesInView + 1), Math.max(0.33 * reachPx, 3)), 1.5, 7);
export const dotRadius = (dotsInView) => clamp(80 / Math.sqrt(dotsInView), 1.2, 4.4);
export const sectorLength = (sheet) => Math.max(3.2 * sheet.siteRadius, 6);
export const channelsOf = (colour) => [1, 3, 5].map((at) => Number.parseInt(colour.slice(at, at + 2), 16));

function fillCircle({ context }, x, y, radius, colour) {
  context.beginPath();
  context.arc(x, y, radius, 0, TURN);
  context.fillStyle = colour;
  context.fill();
}

export const POINT_MARKS = {
  dot(sheet, { x, y, colour }) {
    const radius = sheet.dotRadius;
    if (radius > 1.6) return fillCircle(sheet, x, y, radius, colour);
    sheet.context.fillStyle = colour;
    sheet.context.fillRect(x - radius, y - radius, 2 * radius, 2 * radius);
  },
  cross({ context, dotRadius: radius }, { x, y, colour, inView }) {
    const arm = inView > FEW_CROSSES ? radius + 0.4 : 4.5;
    context.beginPath();
    for (const slant of [-arm, arm]) {
      context.moveTo(x - arm, y - slant);
      context.lineTo(x + arm, y + slant);
    }
    context.lineWidth = arm / 2;
    context.strokeStyle = colour;
    context.stroke();
  },
  sector(sheet, { x, y, colour, amount, azimuth, beamwidth }) {
    const { context } = sheet;
    const [start, end] = [-0.5, 0.5].map((side) => ((azimuth + side * beamwidth - 90) / 360) * TURN);
    context.beginPath();
    context.moveTo(x, y);
    context.arc(x, y, sectorLength(sheet) * amount, start, end);
    context.closePath();
    Object.assign(context, { fillStyle: colour, strokeStyle: colour === "#ffffff" ? MUTED : "#fff" });
    context.lineWidth = Math.min(1.2, sheet.siteRadius / 5);
    context.fill();
    context.stroke();
  },
  ring(sheet, { x, y, colour, inView }) {
    const radius = clamp(50 / Math.sqrt(inView), 1.6, 4.2);
    fillCircle(sheet, x, y, radius, colour);
    fillCircle(sheet, x, y, radius * 0.62, "#fff");
  },
  site(sheet, { x, y, colour }) {
    fillCircle(sheet, x, y, sheet.siteRadius * 1.2, "#fff");
    fillCircle(sheet, x, y, sheet.siteRadius, colour);
  },
  gauge(sheet, { x, y, colour, amount }) {
    const { context, siteRadius: radius } = sheet;
    if (radius < SMALLEST_GAUGE_PX) return fillCircle(sheet, x, y, radius, colour);
    fillCircle(sheet, x, y, radius * 1.4, "#fff");
    fillCircle(sheet, x, y, radius * 0.6, INK);
    context.lineWidth = radius * 0.36;
    for (const [share, stroke] of [[1, GAUGE_TRACK], [amount, colour]]) {
      context.beginPath();
      context.arc(x, y, radius * 1.05, -0.25 * TURN, (share - 0.25) * TURN);
      context.strokeStyle = stroke;
      context.stroke();
    }
  },
  marker(sheet, { x, y, colour, amount }) {
    fillCircle(sheet, x, y, Math.max(sheet.siteRadius, 2.5) * amount, colour);
    sheet.context.lineWidth = Math.min(0.8, sheet.siteRadius / 6);
    sheet.context.strokeStyle = INK;
    sheet.context.stroke();
  },
};

export function paintPoints(sheet, drawing, rows) {
  const paint = POINT_MARKS[drawing.mark];
  for (const row of rows) {
    paint(sheet, {
      x: sheet.x(drawing.x[row]),
      y: sheet.y(drawing.y[row]),
      colour: drawing.colours[drawing.classes?.[row] ?? 0],
      amount: drawing.amounts?.[row] ?? 1,
      azimuth: drawing.azimuth?.[row],
      beamwidth: drawing.beamwidth?.[row],
      inView: rows.length / sheet.windows,
    });
  }
}

/** Each square takes the colour of its heaviest point, and is stronger the more it holds. */
export function paintSquares(sheet, layers) {
  const [across, down] = [sheet.width, sheet.height].map((side) => Math.ceil(side / SQUARE_PX) + 1);
  const sums = new Float32Array(across * down);
  const heaviest = new Float32Array(across * down).fill(-1);
  const image = new ImageData(across, down);
  for (const { drawing, rows } of layers) {
    const channels = drawing.colours.map(channelsOf);
    for (const row of rows) {
      const square = Math.floor(sheet.y(drawing.y[row]) / SQUARE_PX) * across + Math.floor(sheet.x(drawing.x[row]) / SQUARE_PX);
      const amount = drawing.amounts?.[row] ?? 1;
      sums[square] += amount;
      if (!(amount > heaviest[square])) continue;
      heaviest[square] = amount;
      image.data.set(channels[drawing.classes?.[row] ?? 0], 4 * square);
    }
  }
  const sorted = sums.filter((sum) => sum > 0).sort();
  const strong = sorted[Math.floor(0.85 * sorted.length)] ?? 1;
  heaviest.forEach((amount, square) => {
    if (amount >= 0) image.data[4 * square + 3] = 60 + 195 * Math.sqrt(sums[square] / strong);
  });
  const squares = Object.assign(document.createElement("canvas"), { width: across, height: down });
  squares.getContext("2d").putImageData(image, 0, 0);
  sheet.context.imageSmoothingEnabled = false;
  sheet.context.drawImage(squares, 0, 0, across * SQUARE_PX, down * SQUARE_PX);
}

export function outline(sheet, drawing, row) {
  const path = new Path2D();
  if (drawing.rx) {
    const [across, up] = [drawing.rx[row] * sheet.scale, drawing.ry[row] * sheet.scale];
    path.ellipse(sheet.x(drawing.x[row]), sheet.y(drawing.y[row]), across, up, 0, 0, TURN);
  }
  for (const part of drawing.paths?.[row] ?? []) {
    path.moveTo(sheet.x(part[0]), sheet.y(part[1]));
    for (let at = 2; at < part.length; at += 2) path.lineTo(sheet.x(part[at]), sheet.y(part[at + 1]));
  }
  return path;
}

const SHAPE_STYLES = {
  cover: { fill: 0.07, stroke: 0.75, width: 1.1 },
  before: { fill: 0.05, stroke: 0.9, width: 1.1, dashes: [5, 4] },
  area: { fill: 0.16, stroke: 0.75, width: 1 },
  spoke: { stroke: 0.35, width: 0.8 },
  backup: { stroke: 0.45, width: 0.8, dashes: [2, 3] },
  line: { stroke: 0.8 },
};

export function paintShapes(sheet, drawing, rows, style = SHAPE_STYLES[drawing.mark]) {
  const { context } = sheet;
  const crowded = rows.length > 500;
  context.save();
  context.setLineDash(crowded && style.fill ? [] : (style.dashes ?? []));
  context.lineCap = context.lineJoin = "round";
  for (const row of rows) {
    const path = outline(sheet, drawing, row);
    context.fillStyle = context.strokeStyle = style.colour ?? drawing.colours[drawing.classes?.[row] ?? 0];
    if (style.fill) {
      context.globalAlpha = style.fill;
      context.fill(path);
    }
    context.globalAlpha = style.stroke;
    context.lineWidth = drawing.amounts?.[row] ?? style.width * (crowded ? 0.6 : 1);
    context.stroke(path);
    if (drawing.arrows) paintArrowhead(sheet, drawing.paths[row].at(-1).slice(-4), context.lineWidth);
  }
  context.restore();
}

/** Past the middle of a line, so that those of two opposite flows stay apart. */
function paintArrowhead(sheet, [fromX, fromY, toX, toY], lineWidth) {
  const { context } = sheet;
  const [across, down] = [sheet.x(toX) - sheet.x(fromX), sheet.y(toY) - sheet.y(fromY)];
  const size = 4 + lineWidth;
  if (Math.hypot(across, down) < 8 * size) return;
  context.save();
  context.translate(sheet.x(fromX) + 0.62 * across, sheet.y(fromY) + 0.62 * down);
  context.rotate(Math.atan2(down, across));
  context.globalAlpha = 1;
  context.fill(new Path2D(`M${2 * size} 0L0 ${size}V${-size}z`));
  context.restore();
}
