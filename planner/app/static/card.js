// The card on the map: a site's controls, a proposal, why a user is served or not, or a drawn shape.

import { h, iconButton, part, patch } from "./dom.js";
import { checkbox, field, folded, row, textBox } from "./fields.js";
import { hasMap, panTo, planMap, resultOnMap, toLatLng } from "./map_view.js";
import { call, change, edit, store } from "./store.js";

/** @import { Child } from "./dom.js" */
/** @import { Subject } from "./store.js" */

/**
 * What the server has said of the subject, and the `key` of what it was last asked.
 * @type {{subject?: Subject, key?: string, edits?: string, site?: SiteCard, proposal?: Proposal,
 *   why?: string[], refusal?: string, isAsking?: boolean, isKeeping?: boolean}}
 */
let known = {};
/** The card changes all the cells of the mast that has this cell. @type {string | null} */
let wholeMast = null;

const editsKey = () => JSON.stringify([store.view.question, store.view.edits.map(({ number }) => number)]);

/** Where the card's site stands, if the scene does not show it. */
export function missingPosition() {
  const position = known.site?.position ?? /** @type {Position | undefined} */ (known.proposal?.sites[0].position);
  return (!store.picked && position) || null;
}

export function showCard() {
  // After another edit, the project may hold the proposal already.
  if (known.proposal && known.subject === store.chosen && known.edits !== editsKey()) store.chosen = null;
  if (store.chosen?.kind !== "site" && store.chosen?.kind !== "shape" && !store.picked) store.chosen = null;
  const { chosen, view } = store;
  const subject = chosen && chosen.kind !== "shape" ? chosen : undefined;
  if (subject !== known.subject) known = { subject };
  if (!subject) wholeMast = null;
  if (subject) ask(subject);
  // A later plan may give a proposal's id to another place, so only the project's own sites follow the map.
  const isEarlier = subject?.kind === "site" && subject.body && subject.result !== resultOnMap() && !known.site;
  pick(isEarlier ? undefined : subject);
  const body = isEarlier ? subject.body : subject && store.picked?.body;
  if (part("details").firstChild !== (body ?? null)) part("details").replaceChildren(...(body ? [body] : []));
  part("details").inert = Boolean(isEarlier);
  const drawn = chosen?.kind === "shape" ? view.edits.find(({ number }) => number === chosen.number) : undefined;
  part("card").hidden = !subject && !drawn;
  if (drawn?.shape) return showEditor("Drawn", drawn.title, shapeEditor(drawn, drawn.shape));
  if (!subject) return patch(part("editor"));
  const heading = (/** @type {string} */ name) => body?.querySelector(`:scope > ${name}:not(h3 ~ *)`)?.textContent;
  const { site, proposal, why, refusal, isAsking } = known;
  showEditor(heading("small") ?? (body || !hasMap() ? "" : "Not in this result"), heading("h3") ?? subject.id, [
    site && !store.comparison && siteEditor(site),
    proposal && !store.comparison && proposalEditor(proposal, Boolean(isEarlier)),
    why && h("p.why", { id: "why", "aria-busy": isAsking }, why.join(" ")),
    refusal && (!body || subject.kind === "user") && h("p.aside", {}, refusal),
  ]);
}

/** Makes the map pick the subject, if it has it. @param {Subject | undefined} subject */
function pick(subject) {
  const { picked } = store;
  if (!hasMap() || (picked?.kind === subject?.kind && picked?.id === subject?.id)) return;
  if (subject?.kind === "site" && planMap.canvas.plan.sites.ids.includes(subject.id)) {
    planMap.choose(subject);
    if (store.chosen?.kind === "site") known.subject = store.chosen;
  } else if (picked) planMap.choose(null);
}

/** @param {string | undefined} kind @param {string} title @param {Child} content */
function showEditor(kind, title, content) {
  const close = iconButton("close", "Close", { onclick: () => change({ chosen: null }) });
  patch(part("editor"), h("header", {}, h("div", {}, h("small", {}, kind), h("h2", {}, title)), close), content);
}

/** @param {Subject} subject */
async function ask({ kind, id }) {
  const [mine, result, { period }, { tablesNumber }] = [known, resultOnMap(), planMap, store.view];
  const key = JSON.stringify([tablesNumber, result, period]);
  if (mine.key === key || mine.isAsking || mine.proposal) return;
  if (kind === "feature" || (kind === "user" && !result)) {
    mine.why = undefined;
    return;
  }
  Object.assign(mine, { key, edits: editsKey(), isAsking: true, refusal: undefined });
  try {
    if (kind === "user") mine.why = await call("user", { id, result, period });
    else {
      const [about, isFirst] = [await call("site", { id, result }), !mine.site];
      if ("mast" in about) mine.site = about;
      else if (isFirst) mine.proposal = about;
      else throw new Error("The site is no longer one of the project's.");
      const position = isFirst && mine === known && hasMap() && missingPosition();
      if (position) panTo(toLatLng(position));
    }
  } catch (error) {
    if (mine.site && mine === known) store.chosen = null;
    Object.assign(mine, { why: undefined, refusal: /** @type {Error} */ (error).message });
  }
  mine.isAsking = false;
  change();
}

/** @param {SiteCard} site */
function siteEditor({ id, status, statuses, remark, mast, position, controls }) {
  if (wholeMast && !mast.includes(wholeMast)) wholeMast = null;
  const ids = wholeMast ? mast : [id];
  const scope = `site-${encodeURIComponent(id)}`;
  /** @type {(key: string) => (value: Value, at?: string) => void} */
  const set = (key) => (value, at) =>
    edit("change_sites", { ids: key === "azimuth_deg" ? [id] : ids, values: { [key]: value } }, at);
  const fields = (/** @type {boolean} */ areMain) =>
    controls.filter(({ main }) => main === areMain).map((each) => field(scope, each, set(each.key)));
  const statusButtons = Object.entries(statuses).map(([value, label]) =>
    h("button", { type: "button", "aria-pressed": value === status, onclick: () => set("status")(value) }, label),
  );
  const [axes, unit] = store.isGeographic ? [["Longitude", "Latitude"], "°"] : [["x", "y"], "m"];
  const place = position?.map((coordinate, index, /** @type {Value[]} */ both) => {
    const at = `${scope}-at${index}`;
    const move = (/** @type {string} */ value) =>
      edit("move_sites", { ids: [id], position: both.with(index, value) }, at);
    return row(at, axes[index], textBox(at, coordinate, move, { unit }));
  });
  const remove = () => {
    change({ chosen: null });
    edit("delete_sites", { ids });
  };
  const toggleMast = checkbox("whole-mast", wholeMast, (checked) => {
    wholeMast = checked ? id : null;
    change();
  });
  return h(
    "div",
    { id: scope },
    h("div.segments", { role: "group", "aria-label": "Status" }, statusButtons),
    remark && h("p.remark.warning", {}, remark),
    mast.length > 1 && row("whole-mast", `Change all ${mast.length} cells of this mast`, toggleMast),
    fields(true),
    folded("site-more", "Position and more", place, fields(false)),
    h(
      "button.danger",
      { type: "button", onclick: remove },
      ids.length > 1 ? `Delete these ${ids.length}` : "Delete this site",
    ),
  );
}

/** @param {Proposal} proposal @param {boolean} isEarlier */
function proposalEditor({ sites, cost }, isEarlier) {
  const mine = known;
  const keep = async () => {
    if (mine.isKeeping) return;
    mine.isKeeping = true;
    mine.isKeeping = Boolean(await edit("add_sites", { sites, cost }));
    if (mine.isKeeping && mine === known) change({ chosen: null });
  };
  const plan = isEarlier ? "An earlier plan" : "The plan";
  return h(
    "div",
    { id: "proposal" },
    h("p.aside", {}, `${plan} chose this place. Once it is one of your sites, you can change it.`),
    h("button.wide", { type: "button", onclick: keep }, "Keep it as a site"),
  );
}

/** @param {Change} drawn @param {Shape} shape */
function shapeEditor({ number, doubt }, { meaning, controls }) {
  return h(
    "div",
    { id: `drawn-${number}` },
    h("p.aside", {}, meaning),
    doubt && h("p.remark.warning", {}, doubt),
    controls.map((each) =>
      field(`shape-${number}`, each, (value, at) =>
        edit("change_shape", { number, values: { [each.key]: value } }, at),
      ),
    ),
    h("button.danger", { type: "button", onclick: () => edit("take_back", { number }) }, "Remove"),
  );
}
