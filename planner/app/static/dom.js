// Building elements, and bringing the page up to date without losing the focus or what is typed.
// Strings only ever become text nodes or attribute values, so users' text shows as text.

import { svgElement } from "../../render/assets/map/dom.js";

/** What the reader can change. The page sets it again only when it wants another value. */
const LIVE = ["value", "checked", "open"];
const present = (children) => children.flat(Infinity).filter((child) => child || child === 0);

/** `h("p.note", {title}, ...children)`. A falsy child or attribute is left out. */
export function h(selector, attributes, ...children) {
  const [name, ...classes] = selector.split(".");
  const made = document.createElement(name);
  if (classes.length) made.className = classes.join(" ");
  made.append(...present(children));
  made.handlers = {};
  for (const [key, value] of Object.entries(attributes ?? {})) {
    if (key.startsWith("on")) made[key] = made.handlers[key] = value;
    else if (LIVE.includes(key)) made.shown = { [key]: value ?? "" };
    else if (typeof value === "boolean" && key.startsWith("aria-")) made.setAttribute(key, value);
    else if (value || value === 0) made.setAttribute(key, value === true ? "" : value);
  }
  return Object.assign(made, made.shown);
}

/** Makes an element's children like these, keeping those that have the same tag and id. */
export function patch(parent, ...children) {
  const wanted = present(children).map((child) => (child instanceof Node ? child : new Text(child)));
  const spare = [...parent.childNodes];
  const pairs = wanted.map((node) => {
    const at = spare.findIndex((old) => old.nodeName === node.nodeName && old.id === node.id);
    return [at < 0 ? null : spare.splice(at, 1)[0], node];
  });
  for (const old of spare) remove(old);
  pairs.forEach(([old, node], index) => {
    if (old) update(old, node);
    const there = parent.childNodes[index] ?? null;
    if ((old ?? node) !== there) parent.insertBefore(old ?? node, there);
  });
}

/** Removing a field in which something is half typed must not submit that. */
function remove(node) {
  if (node.contains(document.activeElement)) document.activeElement.onchange = null;
  node.remove();
}

function update(old, node) {
  if (old instanceof Text) {
    if (old.data !== node.data) old.data = node.data;
    return;
  }
  const isMended = old.ariaInvalid === "true" && node.ariaInvalid !== "true";
  for (const { name } of [...old.attributes]) {
    if (!node.hasAttribute(name) && name !== "open") old.removeAttribute(name);
  }
  for (const { name, value } of node.attributes) {
    if (old.getAttribute(name) !== value && name !== "open") old.setAttribute(name, value);
  }
  for (const key in old.handlers) old[key] = null;
  const isChanged = JSON.stringify(old.shown) !== JSON.stringify(node.shown);
  Object.assign(old, node.handlers, { handlers: node.handlers, shown: node.shown });
  patch(old, ...node.childNodes);
  if (isChanged || isMended) Object.assign(old, node.shown);
}

const ICONS = {
  undo: "M7 4 3 8l4 4M3 8h9a4.5 4.5 0 0 1 0 9H8",
  redo: "m13 4 4 4-4 4m4-4H8a4.5 4.5 0 0 0 0 9h4",
  close: "m5 5 10 10M15 5 5 15",
  export: "M10 3v10m-4-4 4 4 4-4M4 17h12",
  upload: "M10 13V3M6 7l4-4 4 4M3 13v4h14v-4",
  swap: "M6 16V4M3 7l3-3 3 3m5-3v12m-3-3 3 3 3-3",
  site: "M10 7v6M7 10h6m4 0A7 7 0 1 1 3 10a7 7 0 0 1 14 0",
  keep_out: "m5 15 10-10m2 5A7 7 0 1 1 3 10a7 7 0 0 1 14 0",
  study_area: "M3 7V3h4m6 0h4v4m0 6v4h-4m-6 0H3v-4",
  crowd: "M2 16a5 5 0 0 1 10 0M9.5 6a2.5 2.5 0 1 1-5 0 2.5 2.5 0 0 1 5 0M13 3.5a2.5 2.5 0 0 1 0 5m1 3a5 5 0 0 1 4 4.5",
};

export function icon(name) {
  const path = svgElement("path", { d: ICONS[name] });
  return svgElement("svg", { class: "icon", viewBox: "0 0 20 20", "aria-hidden": "true" }, path);
}

export function iconButton(name, label, attributes) {
  return h("button.icon-button", { type: "button", title: label, "aria-label": label, ...attributes }, icon(name));
}

/** A number as messages give it: whole numbers in full, and others to a few digits. */
export function figure(value, digits = 6) {
  const rounding =
    Math.abs(value) >= 10 ** (digits - 1) ? { maximumFractionDigits: 0 } : { maximumSignificantDigits: digits };
  return value.toLocaleString("en", rounding);
}

export const counted = (amount, noun) => `${figure(amount)} ${noun}${amount === 1 ? "" : "s"}`;
