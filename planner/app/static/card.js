// The card on the map: a site's controls, why a user is served or not, or a drawn shape.

import { counted, h, iconButton, patch } from "./dom.js";
import { checkbox, field, folded, row, textBox } from "./fields.js";
import { call, change, edit, store } from "./store.js";

const STATUSES = { candidate: "Plan decides", on: "Force on", off: "Force off" };
const SWITCH = { candidate: "On", off: "Leave out" };
/** What the server has said of the chosen site or user. */
const known = { key: null, subject: null, about: null };
let wholeMast = false;

export function showCard() {
  const { chosen, view, comparison } = store;
  const shape = chosen?.kind === "shape" && view.shapes.find(({ number }) => number === chosen.number);
  const card = document.getElementById("card");
  card.hidden = !chosen || (chosen.kind === "shape" && !shape);
  const details = document.getElementById("details");
  if (details.firstChild !== (chosen?.body ?? null)) details.replaceChildren(...(chosen?.body ? [chosen.body] : []));
  if (card.hidden) return patch(document.getElementById("editor"));
  if (!comparison && !shape) ask(chosen, view);
  const about = !comparison && known.subject === `${chosen.kind} ${chosen.id}` && known.about;
  const [kind, title] = shape
    ? ["Drawn", shape.title]
    : ["small", "h3"].map((name) => chosen.body.querySelector(`:scope > ${name}:not(h3 ~ *)`)?.textContent);
  patch(
    document.getElementById("editor"),
    h(
      "header",
      {},
      h("div", {}, h("small", {}, kind), h("h2", {}, title)),
      iconButton("close", "Close", { onclick: () => change({ chosen: null }) }),
    ),
    shape && shapeEditor(shape),
    about && chosen.kind === "site" && (about.proposed ? proposal(about) : siteEditor(about)),
    about && chosen.kind === "user" && h("p.why", { id: "why" }, about.join(" ")),
  );
}

async function ask({ kind, id }, view) {
  const key = `${kind} ${id} ${view.tablesNumber} ${view.answer?.job} ${kind === "user" && view.sceneNumber}`;
  if (known.key === key || !["site", "user"].includes(kind)) return;
  known.key = key;
  const about = kind === "user" && !view.answer ? null : await call(kind, { id }).catch(() => null);
  if (known.key !== key) return;
  Object.assign(known, { subject: `${kind} ${id}`, about });
  change();
}

function siteEditor({ id, status, mast, position, controls }) {
  const ids = wholeMast ? mast : [id];
  const scope = `site-${encodeURIComponent(id)}`;
  const set = (key) => (value, at) =>
    edit("change_sites", { ids: key === "azimuth_deg" ? [id] : ids, values: { [key]: value } }, at);
  const fields = (list) => list.map((each) => field(scope, each, set(each.key)));
  const statusButton = ([value, label]) =>
    h("button", { type: "button", "aria-pressed": value === status, onclick: () => set("status")(value) }, label);
  const axes = store.isGeographic ? ["Longitude", "Latitude"] : ["x", "y"];
  const axis = (label, index) => {
    const move = (value, at) => edit("move_sites", { ids: mast, position: position.with(index, value) }, at);
    return row(
      `${scope}-at${index}`,
      label,
      textBox(`${scope}-at${index}`, position[index], move, { unit: store.isGeographic ? "°" : "m" }),
    );
  };
  const toggleMast = (checked) => {
    wholeMast = checked;
    change();
  };
  return h(
    "div",
    { id: scope },
    h(
      "div.segments",
      { role: "group", "aria-label": "Status" },
      Object.entries(store.view.question === "predict" ? SWITCH : STATUSES).map(statusButton),
    ),
    mast.length > 1 &&
      row("whole-mast", `Change all ${mast.length} cells of this mast`, checkbox("whole-mast", wholeMast, toggleMast)),
    fields(controls.filter(({ main }) => main)),
    folded("site-more", "Position and more", position && axes.map(axis), fields(controls.filter(({ main }) => !main))),
    h(
      "button.danger",
      { type: "button", onclick: () => edit("delete_sites", { ids }) },
      ids.length > 1 ? `Delete these ${ids.length}` : "Delete this site",
    ),
  );
}

function proposal({ proposed }) {
  const adopt = async () => (await edit("add_sites", { sites: proposed })) && change({ chosen: null });
  const { size } = new Set(proposed.map(({ id }) => id));
  const label = size > 1 ? `Keep these ${counted(size, "site")}` : "Keep it as a site";
  return h(
    "div",
    { id: "proposal" },
    h("p.aside", {}, "The plan chose this place. Once it is one of your sites, you can change it."),
    h("button.wide", { type: "button", onclick: adopt }, label),
  );
}

const SHAPE_MEANINGS = {
  keep_out: "Nothing is built or flown here. Where the plan chooses among your sites, those inside are out of service.",
  study_area: "Only the sites and users of your files that lie inside are planned for.",
  crowd: "Users, spread evenly over the area. The values are for each of them.",
};

function shapeEditor({ kind, number, controls = [] }) {
  const set = (key) => (value, at) => edit("change_crowd", { number, values: { [key]: value } }, at);
  return h(
    "div",
    { id: `drawn-${number}` },
    h("p.aside", {}, SHAPE_MEANINGS[kind]),
    controls.map((each) => field(`crowd-${number}`, each, set(each.key))),
    h("button.danger", { type: "button", onclick: () => edit("erase", { number }) }, "Remove"),
  );
}
