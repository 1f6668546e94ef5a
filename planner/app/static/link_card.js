// The card of a link: the profile, the clearance and the budget between two ends picked on the map.

import { h, iconButton, part, patch } from "./dom.js";
import { checkbox, field, folded, row } from "./fields.js";
import { planMap, resultOnMap, toPosition } from "./map_view.js";
import { call, change, store } from "./store.js";

/**
 * @typedef {{position: Position, picked: Pick<Picked, "kind" | "id"> | null, result: string | null}} End
 * @typedef {{ends: End[], values: Record<string, Value>, toUser?: boolean, key?: string, card?: LinkCard,
 *   refusal?: string, isAsking?: boolean, isHopOnly?: boolean}} Link
 */

const CARD_PX = 470;
/** @type {Record<string, string>} */
const MAIN = { height_a_m: "Height of A", height_b_m: "Height of B" };

/** @type {Link} */
let link = { ends: [], values: {} };

export const linkEnds = () => link.ends.map(({ position }) => position);

/** Returns whether there was a link to close. */
export function closeLink() {
  const wasOpen = link.ends.length > 0;
  link = { ends: [], values: {} };
  return wasOpen;
}

/** Returns whether the link now has both its ends. @param {LatLng} latLng */
export function addEnd(latLng) {
  const [pixel, box] = [planMap.map.latLngToContainerPoint(latLng), part("map").getBoundingClientRect()];
  const picked = planMap.pickAt(pixel.x + box.x, pixel.y + box.y);
  link.ends.push({ position: toPosition(latLng), picked, result: resultOnMap() });
  link.toUser = link.ends[0].picked?.kind === "site" && picked?.kind === "user";
  return link.ends.length === 2;
}

/** Hemispheres leave the server no doubt of the order. @param {Position} position */
function inWords([x, y]) {
  if (!store.isGeographic) return `${x.toFixed(2)},${y.toFixed(2)}`;
  const lon = L.Util.wrapNum(x, [-180, 180]);
  return `${Math.abs(y).toFixed(7)}${y < 0 ? "S" : "N"},${Math.abs(lon).toFixed(7)}${lon < 0 ? "W" : "E"}`;
}

/**
 * What the server calls an end. A site that a plan placed, or that flies, is a position with that site's height.
 * @param {End} end @param {boolean} isUser @returns {Promise<{name: string, height?: unknown, isPlanned?: boolean}>}
 */
async function named(end, isUser) {
  const { picked, result } = end;
  const isListed = picked?.kind === "user" && store.view.counts.users > 0;
  if (isUser) return { name: `user:${isListed ? picked.id : inWords(end.position)}` };
  if (picked?.kind !== "site") return { name: inWords(end.position) };
  const site = await call("site", { id: picked.id, result });
  end.position = ("mast" in site ? site.position : /** @type {Position} */ (site.sites[0].position)) ?? end.position;
  const flying = "mast" in site && site.controls.find(({ key }) => key === "height_m");
  if ("mast" in site && !flying) return { name: `mast:${picked.id}` };
  const own = "mast" in site ? {} : /** @type {Record<string, Value>} */ (site.sites[0].values);
  const height = own.antenna_height_m ?? own.height_m ?? (flying ? (flying.value ?? flying.default) : undefined);
  return { name: inWords(end.position), height, isPlanned: true };
}

/** Asks again whenever the project or the card's own fields have changed. */
async function ask() {
  const mine = link;
  const key = JSON.stringify([store.view.tablesNumber, mine.values, mine.toUser]);
  if (mine.key === key || mine.isAsking) return;
  const isFirst = !mine.key;
  Object.assign(mine, { key, isAsking: true });
  try {
    const a = await named(mine.ends[0], false);
    // The project's network lacks such a site's radio. A user's own card has the plan's budget.
    if (a.isPlanned) Object.assign(mine, { toUser: false, isHopOnly: true });
    const b = await named(mine.ends[1], Boolean(mine.toUser));
    if (isFirst) keepInView();
    const heights = { height_a_m: a.height ?? undefined, height_b_m: b.height ?? undefined };
    mine.card = await call("link", { ...heights, ...mine.values, a: a.name, b: b.name });
    mine.refusal = undefined;
  } catch (error) {
    mine.refusal = /** @type {Error} */ (error).message;
  }
  mine.isAsking = false;
  change();
}

function keepInView() {
  const { map } = planMap;
  const ends = linkEnds().map(([x, y]) => L.latLng(y, x));
  if (ends.every((end) => map.latLngToContainerPoint(end).x > CARD_PX) || map.getSize().x < 1.8 * CARD_PX) return;
  map.fitBounds(ends, { paddingTopLeft: [CARD_PX, 90], paddingBottomRight: [260, 40], maxZoom: map.getZoom() });
}

export function showLink() {
  part("link").hidden = link.ends.length < 2;
  if (part("link").hidden) return patch(part("link"));
  ask();
  const { card, refusal, isAsking, toUser } = link;
  const set = (/** @type {string} */ key) => (/** @type {Value} */ value) => {
    if (value === "") delete link.values[key];
    else link.values[key] = value;
    change();
  };
  const fields = (/** @type {boolean} */ areMain) =>
    card?.controls
      .filter(({ key }) => key in MAIN === areMain && (!toUser || !key.startsWith("backhaul_")))
      .map((each) => ({ ...each, label: MAIN[each.key] ?? each.label, value: link.values[each.key] ?? each.value }))
      .map((each) => field("link", each, set(each.key)));
  const toggle = checkbox("link-to-user", toUser, (checked) => {
    link.toUser = checked;
    change();
  });
  const close = iconButton("close", "Close", { onclick: () => closeLink() && change() });
  const shown = refusal ? undefined : card;
  const title = shown?.ids.join(" to ");
  patch(
    part("link"),
    h("header", {}, h("div", {}, h("small", {}, title), h("h2", {}, shown?.verdict ?? "Link")), close),
    shown && h("div", { id: "link-profile", "aria-busy": isAsking }, picture(shown.profile)),
    h("div", { id: "link-fields" }, fields(true), !link.isHopOnly && row("link-to-user", "B is a user", toggle)),
    refusal && h("p.remark.fault", { role: "alert" }, refusal),
    shown && h("div", { id: "link-result", "aria-busy": isAsking }, findings(shown)),
    card && folded("link-more", "Frequency and radios", fields(false)),
  );
}

const picture = (/** @type {string} */ svg) => new DOMParser().parseFromString(svg, "image/svg+xml").documentElement;

/** @param {LinkCard} card */
function findings({ figures, budget: [header, ...lines], remarks }) {
  const line = (/** @type {string} */ cell, /** @type {string[]} */ texts) =>
    h(
      "tr",
      {},
      texts.map((text) => h(cell, {}, text)),
    );
  return [
    h(
      "dl.figures",
      {},
      figures.map(([label, [main, more]]) =>
        h("div", {}, h("dt", {}, label), h("dd", {}, main, more && h("small", {}, more))),
      ),
    ),
    h(
      "table.versus",
      {},
      line("th", header),
      lines.map((each) => line("td", each)),
    ),
    h(
      "ul.notes",
      {},
      remarks.map((each) => h("li", {}, each)),
    ),
  ];
}
