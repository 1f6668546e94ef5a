// The rows of the table of sites: their order, their filters, and which of them are selected.
// Column 0 is the id. A row is a place in `Cells.ids`.

import { spelled } from "./fields.js";

const { compare: byText } = new Intl.Collator("en", { numeric: true });
/** @type {Record<string, (order: number) => boolean>} */
const SIGNS = {
  ">=": (order) => order >= 0,
  "<=": (order) => order <= 0,
  "!=": (order) => order !== 0,
  ">": (order) => order > 0,
  "<": (order) => order < 0,
  "=": (order) => order === 0,
};

export const written = (/** @type {Value} */ value) => String(spelled(value) ?? "");

/** @param {Value} first @param {Value} second */
function order(first, second) {
  if (typeof first === "number" && typeof second === "number") return first - second;
  return byText(written(first), written(second));
}

/**
 * The test for a filter such as `>30`, `>20 <40`, `!=L800` or `L8`. With no sign, a number must be
 * equal, and a text is looked for. All the conditions must hold.
 * @param {string} filter @returns {(value: Value) => boolean}
 */
function testFor(filter) {
  const conditions = [...filter.toLowerCase().matchAll(/([<>!]?=|[<>])?\s*([^<>=!]+)/g)].map(([, sign, rest]) => {
    const [text, number] = [rest.trim(), Number(rest.replace("−", "-"))];
    return (/** @type {Value} */ value) => {
      if (!text) return true;
      if (value === null) return sign === "!=";
      if (typeof value === "number" || value === "inf") {
        if (!Number.isNaN(number)) return SIGNS[sign ?? "="]((value === "inf" ? Infinity : value) - number);
      }
      const own = written(value).toLowerCase();
      return sign ? SIGNS[sign](byText(own, text)) : own.includes(text);
    };
  });
  return (value) => conditions.every((holds) => holds(value));
}

export class CellRows {
  /** @type {Cells} */
  cells = { ids: [], positions: [], columns: [], rows: [], statuses: {} };
  /** The sort and the filters go by the columns' keys, since the columns change with the question. */
  keys = ["id"];
  sort = { key: "", sign: 1 };
  /** @type {Record<string, string>} */
  filters = {};
  search = "";
  /** The rows that pass the filters, in order. @type {number[]} */
  shown = [];
  /** The ids that are selected. Only rows that are shown can be, so that no edit reaches a hidden one. */
  selected = /** @type {Set<string>} */ (new Set());
  /** Where the selected sites stand. @type {Position[]} */
  positions = [];
  /** @type {number[]} */
  #sorted = [];
  /** @type {string[]} */
  #texts = [];

  /** @param {Cells} cells */
  load(cells) {
    this.cells = cells;
    this.keys = ["id", ...cells.columns.map(({ key }) => key)];
    this.#texts = [];
    this.#sort();
  }

  /** A row's own value, or else its column's default. A status is in the card's words. @param {number} row @param {number} column */
  value(row, column) {
    const { ids, rows, columns, statuses } = this.cells;
    const value = column ? (rows[row][column - 1] ?? columns[column - 1].default) : ids[row];
    return this.keys[column] === "status" ? (statuses[String(value)] ?? value) : value;
  }

  /** Sorts up, then down, then as in the file. @param {string} key */
  sortBy(key) {
    const isSame = this.sort.key === key;
    this.sort = { key: isSame && this.sort.sign < 0 ? "" : key, sign: isSame ? -1 : 1 };
    this.#sort();
  }

  #sort() {
    const column = this.keys.indexOf(this.sort.key);
    this.#sorted = [...this.cells.ids.keys()];
    if (column >= 0) {
      const values = this.#sorted.map((row) => this.value(row, column));
      const isBlank = (/** @type {number} */ row) => Number(values[row] === null);
      this.#sorted.sort((a, b) => isBlank(a) - isBlank(b) || this.sort.sign * order(values[a], values[b]));
    }
    this.filter();
  }

  filter() {
    const tests = this.keys.flatMap((key, column) =>
      this.filters[key] ? { column, test: testFor(this.filters[key]) } : [],
    );
    const words = this.search.toLowerCase().split(/\s+/).filter(Boolean);
    const text = (/** @type {number} */ row) =>
      (this.#texts[row] ??= this.keys
        .map((_, column) => written(this.value(row, column)))
        .join(" ")
        .toLowerCase());
    this.shown = this.#sorted.filter(
      (row) =>
        tests.every(({ column, test }) => test(this.value(row, column))) &&
        words.every((word) => text(row).includes(word)),
    );
    this.select(this.shown.filter((row) => this.isSelected(row)));
  }

  /** @param {number} row */
  isSelected(row) {
    return this.selected.has(this.cells.ids[row]);
  }

  /** @param {number[]} rows */
  select(rows) {
    this.selected = new Set(rows.map((row) => this.cells.ids[row]));
    this.positions = rows.map((row) => this.cells.positions[row]).filter((position) => position !== null);
  }

  /** @param {number} toggled */
  toggle(toggled) {
    this.select(this.shown.filter((row) => this.isSelected(row) !== (row === toggled)));
  }
}
