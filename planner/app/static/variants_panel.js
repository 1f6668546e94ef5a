// Keeping named variants, and comparing two of them.

import { compare, CURRENT, isBehind } from "./comparison.js";
import { figure, h, iconButton, part } from "./dom.js";
import { select } from "./fields.js";
import { changeChips, relativeChange } from "./plan_panel.js";
import { call, change, edit, inTurn, store } from "./store.js";

/** @typedef {Pick<Variant, "number" | "name">} Side */

/** @type {{first?: number, second?: number}} */
const picked = {};
/** A difference with a longer text than this takes the table's whole width. */
const LONGEST_IN_COLUMN = 50;

/** @param {Event} event */
function keep(event) {
  event.preventDefault();
  const input = /** @type {HTMLInputElement} */ (part("variant-name"));
  const name = input.value.trim() || input.placeholder;
  const send = async () => {
    await call("keep-variant", { name });
    input.value = "";
  };
  inTurn(send, { busy: "Keeping the variant" });
}

export function variantsPanel() {
  const { variants, answer } = store.view;
  /** @type {(number: number) => string} */
  const free = (number) =>
    variants.some(({ name }) => name === `Variant ${number}`) ? free(number + 1) : `Variant ${number}`;
  return [
    h(
      "form.inline",
      { onsubmit: keep },
      h("input", {
        id: "variant-name",
        type: "text",
        "aria-label": "Name of the variant",
        placeholder: free(variants.length + 1),
        maxlength: 60,
        autocomplete: "off",
      }),
      h("button.primary", { disabled: !answer }, "Keep this plan"),
    ),
    variants.length
      ? [
          h("ul.rows", { id: "variants" }, variants.map(variantLine)),
          chooser(answer ? [...variants, CURRENT] : variants),
        ]
      : h(
          "p.aside",
          {},
          answer
            ? "Keep this plan under a name, change something, and compare the two here."
            : "Ask a question first. Then keep its plan here, to compare it with others.",
        ),
    store.comparison && table(store.comparison),
  ];
}

/** @param {Variant} variant */
function variantLine({ number, name, question, isCurrent }) {
  const remove = () => inTurn(() => call("delete-variant", { number })).then(() => change({ doomed: null }));
  const isDoomed = store.doomed === number;
  return h(
    "li",
    { id: `variant-${number}` },
    h("span", {}, h("strong", {}, name), h("small", {}, isDoomed ? "This cannot be undone." : question)),
    isDoomed && h("button.danger", { type: "button", onclick: () => remove() }, "Delete"),
    !isDoomed &&
      h(
        "button.quiet",
        {
          type: "button",
          "aria-disabled": isCurrent,
          "aria-label": `Open ${name}`,
          onclick: () => isCurrent || edit("open_variant", { number }),
        },
        isCurrent ? "Shown" : "Open",
      ),
    iconButton("close", isDoomed ? `Keep ${name}` : `Delete ${name}`, {
      id: `delete-${number}`,
      onclick: () => change({ doomed: isDoomed ? null : number }),
    }),
  );
}

/** @param {Side[]} all */
function chooser(all) {
  if (all.length < 2) return null;
  const sides = [
    all.find(({ number }) => number === picked.first) ?? all[0],
    all.find(({ number }) => number === picked.second) ?? all[all.length - 1],
  ];
  /** @param {"first" | "second"} key @param {string} label @param {Side} side */
  const side = (key, label, { number }) => {
    /** @type {import("./dom.js").Attributes["onchange"]} */
    const onchange = ({ target }) => {
      picked[key] = Number(target.value);
      change();
    };
    return select(
      { id: `compare-${key}`, "aria-label": label, value: String(number), onchange },
      all.map((each) => [each.number, each.name]),
    );
  };
  return h(
    "section",
    { id: "compare" },
    h("h2", {}, "Compare"),
    h("div.inline", {}, side("first", "First variant", sides[0]), side("second", "Second variant", sides[1])),
    h(
      "button.wide",
      {
        type: "button",
        id: "compare-now",
        disabled: sides[0] === sides[1],
        onclick: () => compare(sides.map(({ number }) => number)),
      },
      "Compare these two",
    ),
  );
}

/** @param {import("./store.js").Compared} comparison */
function table({ names, summaries, changes, inputs }) {
  const line = (/** @type {(string | undefined)[]} */ [label, ...cells]) =>
    h(
      `tr.${cells[0] === cells[1] ? "same" : "differs"}`,
      {},
      h("th", { scope: "row" }, label),
      cells.map((cell) => h("td", {}, cell || "–")),
    );
  const difference = (/** @type {string[]} */ [label, ...cells]) => {
    if (cells.every(({ length }) => length <= LONGEST_IN_COLUMN)) return line([label, ...cells]);
    const sides = cells.map((cell, side) => h("p", {}, h("span.count", {}, `${names[side]}: `), cell || "–"));
    return h("tr.differs", {}, h("td", { colspan: 3 }, h("strong", {}, label), sides));
  };
  const labels = new Set(summaries.flatMap(({ figures }) => figures.map(({ label }) => label)));
  const values = (/** @type {string} */ label) =>
    summaries.map(({ figures }) => figures.find((each) => each.label === label)?.value);
  const [first, second] = summaries.map(({ objective }) => objective);
  const isComparable = first && second && first.label === second.label;
  const rows = [
    ...(isComparable && !labels.has(first.label) ? [[first.label, figure(first.value), figure(second.value)]] : []),
    ...[...labels].map((label) => [label, ...values(label)]),
    ...(first || second ? [["Quality", ...summaries.map(({ quality }) => quality?.label)]] : []),
  ];
  return h(
    "section",
    { id: "comparison", tabindex: -1, "aria-busy": isBehind() },
    h(
      "div.changed",
      {},
      h(
        "p",
        {},
        h("strong", {}, `From ${names[0]} to ${names[1]}`),
        isComparable && h("span", {}, `${first.label}: ${relativeChange(first.value, second.value)}`),
      ),
      changes && changeChips(changes),
    ),
    h(
      "table.versus",
      {},
      h(
        "thead",
        {},
        h(
          "tr",
          {},
          h("td"),
          names.map((name) => h("th", { scope: "col" }, name)),
        ),
      ),
      h("tbody", {}, rows.map(line)),
      inputs.length > 0 &&
        h("tbody", {}, h("tr", {}, h("th.part", { colspan: 3 }, "What was asked differently")), inputs.map(difference)),
    ),
  );
}
