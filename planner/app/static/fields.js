// Form fields from the server's descriptions of them, and messages that hold buttons.

import { h } from "./dom.js";
import { edit, store } from "./store.js";

/**
 * @import { Attributes, Child, Children } from "./dom.js"
 * @typedef {(value: string | boolean, id: string) => unknown} OnValue
 */

/** Help as declared: `code` in backticks. @param {string} text */
const prose = (text) => text.split("`").map((part, index) => (index % 2 ? h("code", {}, part) : part));

/** @param {Attributes} attributes @param {Value[][]} options Each is a value and its label. */
export const select = (attributes, options) =>
  h(
    "select",
    attributes,
    options.map(([value, label]) => Object.assign(h("option", {}, label), { value })),
  );

/**
 * A label, its control and any refusal. Help shows on hover, and while the control has the focus.
 * @param {string} id @param {string} label @param {HTMLElement} control @param {string} [help]
 */
export function row(id, label, control, help) {
  const error = store.errors[id];
  if (error) control.querySelector("input")?.setAttribute("aria-invalid", "true");
  if (error || help) (control.querySelector("input") ?? control).setAttribute("aria-describedby", `${id}-help`);
  return h(
    "div.field",
    { id: `${id}-row` },
    h("label", { for: id, title: help?.replaceAll("`", "") }, label),
    control,
    error
      ? h("small.refusal", { id: `${id}-help`, role: "alert" }, error)
      : help && h("small.help", { id: `${id}-help` }, prose(help)),
  );
}

/**
 * @param {string} id @param {Value} value @param {(value: string, id: string) => unknown} onValue
 * @param {Attributes & {unit?: string}} more
 */
export function textBox(id, value, onValue, { unit, ...attributes } = {}) {
  const input = h("input", {
    id,
    type: "text",
    autocomplete: "off",
    spellcheck: "false",
    value,
    onchange: ({ target }) => onValue(target.value.trim(), id),
    ...attributes,
  });
  return h("span.box", {}, input, unit && h("span.unit", {}, unit));
}

/** @param {string} id @param {unknown} checked @param {(checked: boolean, id: string) => unknown} onValue */
export function checkbox(id, checked, onValue) {
  return h("input", {
    id,
    type: "checkbox",
    checked: Boolean(checked),
    onchange: ({ target }) => onValue(target.checked, id),
  });
}

export const spelled = (/** @type {Value} */ value) => (value === "inf" ? "unlimited" : value);

/** @param {Control} described */
function placeholder({ default: value, required }) {
  if (value !== null) return spelled(value);
  return required ? "needed" : "not set";
}

export const choicesOf = (/** @type {Control} */ { kind, choices }) => (kind === "flag" ? ["true", "false"] : choices);

/**
 * `onValue` hears of each change. An empty value stands for the default.
 * @param {string} scope @param {Control} described @param {OnValue} onValue
 */
export function field(scope, described, onValue) {
  const { key, kind, label, unit, value, help } = described;
  const id = `${scope}-${key}`;
  const choices = choicesOf(described);
  if (kind === "flag" && described.default !== null)
    return row(id, label, checkbox(id, value ?? described.default, onValue), help);
  if (described.takesList && !described.file) {
    const offered = h(
      "datalist",
      { id: `${id}-choices` },
      choices.map((each) => h("option", {}, each)),
    );
    return [row(id, label, textBox(id, value, onValue, { list: offered.id, placeholder: "none" }), help), offered];
  }
  if (kind === "path" && (described.file || typeof described.default !== "number")) {
    return row(id, label, fileSelect(id, described, onValue), help);
  }
  if (!choices.length) {
    const inputmode = kind === "text" ? "text" : "decimal";
    return row(
      id,
      label,
      textBox(id, spelled(value), onValue, { unit, inputmode, placeholder: placeholder(described) }),
      help,
    );
  }
  const others = choices.filter((each) => each !== described.default || each === value);
  const options = [
    ["", described.default === value && value ? "default" : (described.default ?? "not set")],
    ...others.map((each) => [each, each]),
  ];
  const list = select({ id, value: String(value ?? ""), onchange: ({ target }) => onValue(target.value, id) }, options);
  return row(id, label, list, help);
}

/** Files of one name are told apart by their dates. */
export function fileOptions() {
  const { files } = store.view;
  const isTwice = (/** @type {string} */ title) => files.filter((file) => file.title === title).length > 1;
  return files.map(({ name, title, about }) => [name, isTwice(title) ? `${title}, ${about}` : title]);
}

/** @param {string} id @param {Control} described @param {OnValue} onValue */
function fileSelect(id, { key, file, value, choices, default: usual }, onValue) {
  /** @type {Attributes["onchange"]} */
  const onchange = ({ target: { value: chosen } }) => {
    if (store.view.files.some(({ name }) => name === chosen)) edit("use_file", { roles: { [key]: chosen } });
    else onValue(chosen, id);
  };
  const named = choices.filter((each) => each !== usual).map((each) => [each, each]);
  const options = [["", String(usual ?? "none")], ...named, ...fileOptions()];
  return select({ id, value: file ?? (value === usual ? "" : value), onchange }, options);
}

/** A message whose advice can be followed with a click. @param {Parts} parts */
export function message(parts) {
  const fix = (/** @type {Button} */ { label, edit: { op, ...details } }) =>
    h("button.fix", { type: "button", onclick: () => edit(String(op), details) }, label);
  // A wide button would leave its full stop alone on the next line.
  return parts.filter((part) => part !== ".").map((part) => (typeof part === "string" ? part : fix(part)));
}

/** @param {Remark} remark */
export const remarkBox = ({ tone, parts }) =>
  h(`p.remark.${tone}`, { role: tone === "fault" ? "alert" : "status" }, message(parts));

/** @param {string | Attributes} about An id, or attributes with one. @param {Child} title @param {Children} children */
export function folded(about, title, ...children) {
  return h("details.fold", typeof about === "string" ? { id: about } : about, h("summary", {}, title), children);
}

/** @param {string} text */
export function command(text) {
  /** @type {Attributes["onclick"]} */
  const copy = async ({ currentTarget }) => {
    await navigator.clipboard.writeText(text);
    currentTarget.textContent = "Copied";
  };
  return h(
    "div.command",
    {},
    h(
      "code",
      {},
      text.split(" ").map((word, index) => [index > 0 && " ", h("span", {}, word)]),
    ),
    h("button.quiet", { type: "button", onclick: copy }, "Copy"),
  );
}

/** A large button for an example, a project or a question. @param {string} id @param {Entry} entry @param {() => void} onclick */
export const choice = (id, { title, about }, onclick) =>
  h("button.choice", { type: "button", id, onclick }, h("strong", {}, title), h("small", {}, about));
