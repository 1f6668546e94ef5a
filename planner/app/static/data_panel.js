// The files: what each is used for, how it was read, and every option for reading it otherwise.

import { counted, h, icon, iconButton } from "./dom.js";
import { checkbox, fileOptions, folded, message, remarkBox, row, select, textBox } from "./fields.js";
import { chooseFiles } from "./start.js";
import { call, change, edit, store } from "./store.js";

/**
 * @import { ReadTable, Replies } from "./store.js"
 * @typedef {(id: string, value: Value, onValue: import("./fields.js").OnValue) => HTMLElement} Maker
 */

/** @type {Record<string, string>} */
const NO_FILE = { sites: "none", users: "none: the sites' area", terrain: "none: flat ground" };
/** @type {{key?: string, folder?: string, files: Replies["files"]}} */
const described = { files: {} };

/** Reading each file column by column takes time, so it waits until this panel is shown. @param {string} key */
async function describeFiles(key) {
  if (described.folder !== store.view.folder) described.files = {};
  Object.assign(described, { key, folder: store.view.folder });
  const files = await call("files").catch(() => ({}));
  if (described.key !== key) return;
  described.files = files;
  change();
}

const labelOf = (/** @type {string} */ name) => store.catalogue.readingLabels[name];
/** @param {Record<string, Value>} values @param {string} [field] */
const read = (values, field) => edit("read", { values }, field);
/** @type {(...keys: string[]) => import("./fields.js").OnValue} */
const setter =
  (...keys) =>
  (value, field) =>
    read(Object.fromEntries(keys.map((key) => [key, value])), field);

export function dataPanel() {
  const { view, catalogue } = store;
  if (described.key !== view.readingKey) describeFiles(view.readingKey);
  const { terrain: _, ...otherRoles } = catalogue.otherRoles;
  const remarks = (/** @type {Remark["tone"]} */ tone) => view.remarks.filter((each) => each.tone === tone);
  const others = Object.entries(otherRoles);
  const isTable = (/** @type {string} */ role) => view.roles[role] && role in described.files;
  return [
    [...remarks("news"), ...remarks("fault"), ...remarks("warning")].map(remarkBox),
    tableCard("sites", "Sites", "site"),
    tableCard("users", "Users", "user"),
    others.filter(([role]) => isTable(role)).map(([role, title]) => tableCard(role, title)),
    h(
      "section.file",
      { id: "file-others" },
      fileRow("terrain", "Terrain"),
      others.filter(([role]) => view.roles[role] && !isTable(role)).map(([role, title]) => fileRow(role, title)),
    ),
    h(
      "section.file",
      { id: "files" },
      h("header", {}, h("h2", {}, "Files")),
      h("ul.rows", {}, view.files.map(fileLine)),
    ),
    h("button.wide", { type: "button", id: "add-files", onclick: chooseFiles }, icon("upload"), "Add files"),
    folded(
      "other-roles",
      "Other uses of a file",
      others.filter(([role]) => !view.roles[role]).map(([role, title]) => fileRow(role, title)),
    ),
    folded("rows", "Which rows to read", rowOptions(view.reading)),
    remarks("note").length > 0 &&
      folded(
        { id: "notes", open: true },
        "What was read",
        h(
          "ul.notes",
          {},
          remarks("note").map(({ parts }) => h("li", {}, message(parts))),
        ),
      ),
    h(
      "button.quiet",
      { type: "button", id: "start-over", onclick: () => edit("start_over") },
      "Start over with other files",
    ),
  ];
}

/** @param {Entry} file */
function fileLine({ name, title, about }) {
  const { view, catalogue } = store;
  /** @type {Record<string, string>} */
  const titles = { sites: "Sites", users: "Users", ...catalogue.otherRoles };
  const uses = Object.keys(view.roles).filter((role) => view.roles[role] === name);
  const use = uses.map((role) => titles[role] ?? role).join(", ") || "Not in use";
  return h(
    "li",
    { id: `listed-${name}` },
    h("span", {}, title, h("small", {}, `${use} · ${about}`)),
    iconButton("close", `Remove ${title}`, { onclick: () => edit("remove_file", { file: name }) }),
  );
}

/** @param {string} role @param {string} [label] */
function fileSelect(role, label) {
  const isWithSites = role !== "sites" && described.files.sites?.tables.some((table) => table.role === role);
  const none = isWithSites ? "in the same file" : NO_FILE[role];
  return select(
    {
      id: `role-${role}`,
      "aria-label": label,
      value: store.view.roles[role],
      onchange: ({ target }) => edit("use_file", { roles: { [role]: target.value } }),
    },
    [["", none ?? "none"], ...fileOptions()],
  );
}

/** @param {string} role @param {string} title */
const fileRow = (role, title) => row(`role-${role}`, title, fileSelect(role));

/** @param {string} role @param {string} title @param {string} [noun] */
function tableCard(role, title, noun) {
  const { roles, reading, counts, remarks } = store.view;
  const { layers = [], tables: own = [] } = (roles[role] && described.files[role]) || {};
  const tables = Object.values(described.files).flatMap((each) => each.tables);
  const table = tables.find((each) => each.role === role);
  const isAtFault = remarks.some(({ tone, subject }) => tone === "fault" && subject?.split(".")[0] === role);
  const swap = () => edit("use_file", { roles: { sites: roles.users ?? "", users: roles.sites ?? "" } });
  // One file that holds both tables is read in one way.
  const both = (/** @type {string} */ name) =>
    own.length > 1 ? [`${name}.sites`, `${name}.users`] : [`${name}.${role}`];
  /** @param {string} name @param {Maker} control */
  const option = (name, control) =>
    row(
      `${name}-${role}`,
      labelOf(name),
      control(`${name}-${role}`, reading[`${name}.${role}`], setter(...both(name))),
    );
  /** @type {(options: string[][]) => Maker} */
  const choice = (options) => (id, value, onValue) =>
    select({ id, value, onchange: ({ target }) => onValue(target.value, id) }, options);
  /** @type {(placeholder: Value) => Maker} */
  const text = (placeholder) => (id, value, onValue) => textBox(id, value, onValue, { placeholder });
  return h(
    "section.file",
    { id: `file-${role}` },
    h(
      "header",
      {},
      h("h2", {}, title),
      noun && counts[role] > 0 && h("span.count", {}, counted(counts[role], noun)),
      role === "users" && iconButton("swap", "Swap the sites and the users", { id: "swap", onclick: swap }),
    ),
    fileSelect(role, `File of the ${role}`),
    layers.length > 1 && option("layer", choice([["", "automatic"], ...layers.map((name) => [name, name])])),
    (roles[role] || table) &&
      folded(
        { id: `reading-${role}`, open: isAtFault },
        [
          "Columns and coordinates",
          table?.crs && h("span.count", {}, table.crs === "local" ? "local plane" : table.crs),
        ],
        table && columnTable(table),
        roles[role] && [
          role !== "links" && option("crs", text(reading.crs ?? table?.crs ?? "EPSG:2056, local")),
          role !== "links" && option("swap_xy", checkbox),
          layers.length < 2 && option("layer", text("automatic")),
          option("encoding", text("automatic")),
          option(
            "decimal",
            choice([
              ["", "automatic"],
              ["point", "point"],
              ["comma", "comma"],
            ]),
          ),
        ],
      ),
  );
}

/** @param {ReadTable} table */
function columnTable({ role, columns, keys }) {
  const line = (/** @type {ColumnDescription} */ { header, read_as: key, examples }) => {
    /** @type {import("./dom.js").Attributes["onchange"]} */
    const onchange = ({ target: { value } }) =>
      read({
        ...(key && { [`column.${role}.${key.split(", ")[0]}`]: "" }),
        ...(value && { [`column.${role}.${value}`]: header }),
      });
    const options = [["", "–"], ...[...new Set([...keys, key ?? keys[0]])].map((each) => [each, each])];
    return h(
      "tr",
      {},
      h("th", { scope: "row" }, header, h("small", {}, examples.join(" · "))),
      h("td", {}, select({ "aria-label": `Read ${header} as`, value: key, onchange }, options)),
    );
  };
  return h("table.columns", {}, h("tbody", {}, columns.map(line)));
}

/** @param {View["reading"]} reading */
function rowOptions(reading) {
  const merge = select({ id: "merge", value: reading.merge, onchange: ({ target }) => read({ merge: target.value }) }, [
    ["", "nothing"],
    ["position", "sites at one position"],
    ["id", "rows with one id"],
  ]);
  /** @param {string} key @param {string} help @param {Record<string, string>} [more] */
  const text = (key, help, more) => row(key, labelOf(key), textBox(key, reading[key], setter(key), more), help);
  return [
    row(
      "skip",
      labelOf("skip_bad_rows"),
      checkbox("skip", reading.skip_bad_rows, setter("skip_bad_rows")),
      "They are listed in the report.",
    ),
    row("merge", labelOf("merge"), merge),
    text("where", "Such as `radio=LTE,NR` or `sites.height>20`. Put `;` between several."),
    text("clip", "West, south, east, north. An area that is drawn, or given as a file, replaces it."),
    text("cell_m", "Of the demand that is laid over lone sites, polygons or a raster.", {
      unit: "m",
      placeholder: "automatic",
    }),
  ];
}
