// The table of sites, in a drawer under the map. Only the lines in view are drawn.
// A line is a place among the rows that are shown. The keyboard moves a cursor over lines and columns.

import { CellRows, written } from "./cell_rows.js";
import { figure, h, icon, part, patch } from "./dom.js";
import { choicesOf, select } from "./fields.js";
import { call, change, edit, store } from "./store.js";

/** @import { Attributes } from "./dom.js" */

const LINE_PX = 26;
const HEAD_PX = 56;
/** This many lines are drawn beyond each end of the view. */
const SPARE_LINES = 6;
const [ROWS_MEASURED, MOST_CHARACTERS] = [100, 28];
const FILTER_HELP = "Text, or a condition such as >30, >20 <40, =800 or !=L800";

const table = new CellRows();
/** `anchor` is the row from which Shift selects. */
const cursor = { id: "", column: 0, anchor: 0, isEditing: false };
/** What the table was last loaded for, scrolled to and showing, and the column that is set for the selection. */
const last = {
  tables: "",
  isLoading: false,
  chosen: /** @type {unknown} */ (null),
  folder: "",
  column: "",
  refusal: "",
};

export const selectedPositions = () => (store.showsCells && !store.comparison ? table.positions : []);

/** @param {string} id */
const lineOf = (id) => table.shown.indexOf(table.cells.ids.indexOf(id));
const titleOf = (/** @type {Control} */ { label, unit }) => (unit ? `${label} (${unit})` : label);
/** Returns a handler that does something to the table, and then draws the page. @param {() => unknown} action */
const acting = (action) => () => {
  action();
  change();
};

async function load() {
  const { folder, tablesNumber, question } = store.view;
  const key = JSON.stringify([folder, tablesNumber, question]);
  if (key === last.tables || last.isLoading) return;
  Object.assign(last, { tables: key, isLoading: true, refusal: "" });
  const cells = await call("cells").catch(({ message }) => {
    last.refusal = message;
    return new CellRows().cells;
  });
  if (folder !== last.folder) Object.assign(table, new CellRows());
  table.load(cells);
  Object.assign(last, { isLoading: false, folder });
  change();
}

export function showCells() {
  const { view, chosen, comparison } = store;
  // The table is of the current project, and a comparison may show another.
  part("cells").hidden = Boolean(comparison) || !view.isEditable;
  const isOpen = Boolean(store.showsCells) && !part("cells").hidden;
  if (isOpen) load();
  const isNewlyChosen = isOpen && !last.isLoading && chosen !== last.chosen;
  if (isNewlyChosen) last.chosen = chosen;
  if (isNewlyChosen && chosen?.kind === "site" && chosen.id !== cursor.id && lineOf(chosen.id) >= 0) {
    cursor.id = chosen.id;
    if (table.selected.size < 2) table.select([table.shown[lineOf(chosen.id)]]);
    queueMicrotask(() => scrollTo(lineOf(cursor.id)));
  }
  patch(part("cells"), bar(isOpen), isOpen && grid());
}

/** @param {boolean} isOpen */
function bar(isOpen) {
  const { shown, cells, selected } = table;
  const toggle = () => {
    last.chosen = null;
    change({ showsCells: !isOpen });
  };
  const amount = `${shown.length < cells.ids.length ? `${figure(shown.length)} of ` : ""}${figure(cells.ids.length)}`;
  const search = h("input", {
    id: "cells-search",
    type: "search",
    placeholder: "Filter",
    "aria-label": "Filter the table",
    value: table.search,
    oninput: ({ target }) => refilter(() => Object.assign(table, { search: target.value })),
  });
  return h(
    "header",
    {},
    h(
      "button",
      { type: "button", id: "cells-toggle", "aria-expanded": isOpen, onclick: toggle },
      icon("table"),
      "Table",
    ),
    isOpen && [search, h("span.count", { id: "cells-count", role: "status" }, last.refusal || `${amount} rows`)],
    isOpen && selected.size > 0 && selectionForm(),
  );
}

/** @param {() => void} setFilter */
function refilter(setFilter) {
  setFilter();
  table.filter();
  part("grid").scrollTop = 0;
  change();
}

/** @param {string[]} ids @param {Control} column @param {string} value */
const setValue = (ids, { key }, value) => edit("change_sites", { ids, values: { [key]: value.trim() } });
const deleteSelected = () => table.selected.size > 0 && edit("delete_sites", { ids: [...table.selected] });

/** A field for a column's value, in which a blank is the file's value. @param {Control} column @param {Attributes} attributes */
function valueField(column, attributes) {
  const words = column.key === "status" ? table.cells.statuses : {};
  const choices = choicesOf(column).map((each) => [each, words[each] ?? each]);
  if (choices.length && !column.takesList) return select(attributes, [["", "as in the file"], ...choices]);
  return h("input", { type: "text", autocomplete: "off", placeholder: "as in the file", ...attributes });
}

function selectionForm() {
  const { columns } = table.cells;
  const column = columns.find(({ key }) => key === last.column) ?? columns[0];
  const onsubmit = (/** @type {Event} */ event) => {
    event.preventDefault();
    setValue([...table.selected], column, /** @type {HTMLInputElement} */ (part(`cells-value-${column.key}`)).value);
  };
  /** @type {Attributes["onchange"]} */
  const onchange = ({ target }) => {
    last.column = target.value;
    change();
  };
  return h(
    "form",
    { id: "selection", onsubmit },
    h("strong", {}, `${figure(table.selected.size)} selected`),
    column && [
      select(
        { id: "cells-column", "aria-label": "Column to set", value: column.key, onchange },
        columns.map((each) => [each.key, titleOf(each)]),
      ),
      valueField(column, { id: `cells-value-${column.key}`, "aria-label": "Value to set" }),
      h("button.fix", {}, "Set"),
    ],
    h("button.danger", { type: "button", onclick: deleteSelected }, "Delete"),
  );
}

function grid() {
  const { shown } = table;
  const { scrollTop = 0, clientHeight = window.innerHeight / 2 } = part("grid") ?? {};
  const first = Math.max(0, Math.min(Math.floor(scrollTop / LINE_PX), shown.length) - SPARE_LINES);
  const lines = shown.slice(first, first + Math.ceil(clientHeight / LINE_PX) + 2 * SPARE_LINES);
  return h(
    "div",
    {
      id: "grid",
      role: "grid",
      tabindex: 0,
      "aria-label": "Sites. The arrow keys move, Space selects, and Enter changes a value or opens the site.",
      "aria-multiselectable": true,
      "aria-rowcount": shown.length + 1,
      "aria-activedescendant": `cell-${table.cells.ids.indexOf(cursor.id)}-${cursor.column}`,
      style: `--line: ${LINE_PX}px; --head: ${HEAD_PX}px; --columns: ${widths()}`,
      onscroll: () => showCells(),
      onkeydown,
    },
    head(),
    h(
      "div",
      {
        id: "lines",
        role: "rowgroup",
        style: `height: ${shown.length * LINE_PX}px; padding-top: ${first * LINE_PX}px`,
      },
      lines.map((row, index) => line(row, first + index)),
    ),
  );
}

const titles = () => ["Id", ...table.cells.columns.map(titleOf)];

/** A column is as wide as its title and its first values, so that it stays the same while one scrolls. */
function widths() {
  const first = table.cells.ids.slice(0, ROWS_MEASURED);
  const width = (/** @type {string} */ title, /** @type {number} */ column) => {
    const longest = Math.max(...first.map((_, row) => written(table.value(row, column)).length + (column ? 0 : 3)));
    return `minmax(${4 + Math.min(MOST_CHARACTERS, Math.max(6, 0.9 * title.length, longest))}ch, 1fr)`;
  };
  return titles().map(width).join(" ");
}

function head() {
  const { shown, selected, sort, filters } = table;
  const areAll = shown.length > 0 && selected.size === shown.length;
  const all = h("input", {
    type: "checkbox",
    id: "select-all",
    "aria-label": "Select all the rows that pass the filters",
    checked: areAll,
    onchange: acting(() => table.select(areAll ? [] : shown)),
  });
  const headers = titles().map((title, column) => {
    const key = table.keys[column];
    return h(
      "div",
      {
        role: "columnheader",
        id: `column-${key}`,
        "aria-sort": (sort.key === key && (sort.sign > 0 ? "ascending" : "descending")) || "none",
      },
      h("button", { type: "button", title, onclick: acting(() => table.sortBy(key)) }, title),
      column === 0 && all,
      h("input", {
        type: "text",
        title: FILTER_HELP,
        placeholder: table.cells.columns[column - 1]?.kind === "number" && "> < =",
        "aria-label": `Filter by ${title}`,
        value: filters[key],
        oninput: ({ target }) => refilter(() => Object.assign(filters, { [key]: target.value })),
      }),
    );
  });
  return h("div", { id: "head", role: "row" }, headers);
}

/** @param {number} row @param {number} at */
function line(row, at) {
  const { ids, rows, columns } = table.cells;
  const cells = table.keys.map((_, column) => {
    const [value, isAt] = [table.value(row, column), cursor.id === ids[row] && cursor.column === column];
    const kinds = [isAt && ".cursor", column > 0 && rows[row][column - 1] === null && ".usual"].filter(Boolean);
    const tick = () =>
      h("input", { type: "checkbox", tabindex: -1, "aria-label": "Select", checked: table.isSelected(row) });
    return h(
      `div${kinds.join("")}`,
      {
        id: `cell-${row}-${column}`,
        role: "gridcell",
        onclick: (event) => onclick(event, row, column),
        ondblclick: () => column > 0 && startEditing(),
      },
      column === 0 && tick(),
      isAt && cursor.isEditing ? editor(columns[column - 1], rows[row][column - 1]) : written(value),
    );
  });
  return h(
    "div",
    { id: `row-${row}`, role: "row", "aria-rowindex": at + 2, "aria-selected": table.isSelected(row) },
    cells,
  );
}

/** @param {Control} column @param {Value} value */
function editor(column, value) {
  const [ids, before] = [[cursor.id], String(value ?? "")];
  let isByKeys = false;
  const end = (/** @type {string} */ typed) => {
    if (!cursor.isEditing) return;
    cursor.isEditing = false;
    if (typed !== before) setValue(ids, column, typed);
    change();
  };
  return valueField(column, {
    id: "cell-editor",
    "aria-label": `${titleOf(column)} of ${cursor.id}`,
    value: before,
    onblur: (/** @type {import("./dom.js").Targets} */ { target }) => end(target.value),
    // A choice with the pointer is final, whereas the arrow keys pass through the others.
    onchange: ({ target }) => isByKeys || end(target.value),
    onkeydown: (event) => {
      event.stopPropagation();
      isByKeys = true;
      if (event.key !== "Enter" && event.key !== "Escape") return;
      event.preventDefault();
      end(event.key === "Enter" ? event.target.value : before);
    },
  });
}

function startEditing() {
  cursor.isEditing = true;
  showCells();
  const field = part("cell-editor");
  field?.focus();
  if (field instanceof HTMLInputElement) field.select();
}

/** Moves the cursor. With `extending`, all from the anchor to there is selected. @param {number} row @param {number} column */
function moveTo(row, column, extending = false) {
  Object.assign(cursor, { id: table.cells.ids[row], column, isEditing: false });
  if (!extending || !table.shown.includes(cursor.anchor)) cursor.anchor = row;
  const [from, to] = [table.shown.indexOf(cursor.anchor), table.shown.indexOf(row)].sort((a, b) => a - b);
  if (extending) table.select(table.shown.slice(from, to + 1));
}

/** @param {MouseEvent & import("./dom.js").Targets} event @param {number} row @param {number} column */
function onclick({ target, shiftKey, ctrlKey, metaKey }, row, column) {
  if (target.closest("#cell-editor")) return;
  moveTo(row, column, shiftKey);
  part("grid").focus({ preventScroll: true });
  const isTick = target.type === "checkbox";
  if (!shiftKey && (isTick || ctrlKey || metaKey)) table.toggle(row);
  else if (!shiftKey) open(row);
  if (isTick) target.checked = table.isSelected(row);
  change();
}

/** @param {number} row */
function open(row) {
  const { chosen } = store;
  table.select([row]);
  if (chosen?.kind !== "site" || chosen.id !== cursor.id) change({ chosen: { kind: "site", id: cursor.id } });
}

/** @param {KeyboardEvent & import("./dom.js").Targets} event */
function onkeydown(event) {
  const { shown, keys } = table;
  if (event.target !== event.currentTarget || !shown.length) return;
  const [at, page] = [lineOf(cursor.id), Math.floor((event.target.clientHeight - HEAD_PX) / LINE_PX)];
  const down = { ArrowDown: 1, ArrowUp: -1, PageDown: page, PageUp: -page, End: Infinity, Home: -Infinity }[event.key];
  const right = { ArrowRight: 1, ArrowLeft: -1 }[event.key];
  const within = (/** @type {number} */ place, /** @type {unknown[]} */ list) =>
    Math.max(0, Math.min(place, list.length - 1));
  if (down || right) {
    const to = within(at + (down ?? 0), shown);
    moveTo(shown[to], within(cursor.column + (right ?? 0), keys), event.shiftKey);
    scrollTo(to);
  } else if (event.key === "a" && (event.ctrlKey || event.metaKey)) table.select(shown);
  else if (event.key === "Delete") deleteSelected();
  else if (event.key === " " && at >= 0) table.toggle(shown[at]);
  else if (["Enter", "F2"].includes(event.key) && at >= 0) {
    scrollTo(at);
    if (cursor.column) startEditing();
    else open(shown[at]);
  } else return;
  event.preventDefault();
  change();
}

/** Brings the cursor, which is on this line, into view. @param {number} at */
function scrollTo(at) {
  const view = part("grid");
  view.scrollTop = Math.min(at * LINE_PX, Math.max(view.scrollTop, (at + 1) * LINE_PX + HEAD_PX - view.clientHeight));
  showCells();
  if (cursor.column) view.querySelector(".cursor")?.scrollIntoView({ block: "nearest", inline: "nearest" });
  else view.scrollLeft = 0;
}
