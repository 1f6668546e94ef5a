// Building elements, and bringing the page up to date without losing the focus or what is typed.
// Strings only ever become text nodes or attribute values, so users' text shows as text.

import { svgElement } from "../../render/assets/map/dom.js";

/**
 * @typedef {Node | string | number | boolean | null | undefined | Children} Child
 * @typedef {Child[]} Children
 * @typedef {HTMLElement & {handlers?: Record<string, unknown>, shown?: Record<string, unknown>}} Made
 * @typedef {{target: HTMLInputElement, currentTarget: HTMLElement}} Targets
 * @typedef {{
 *   [name: string]: unknown,
 *   onchange?: (event: Targets) => unknown,
 *   oninput?: (event: Targets) => unknown,
 *   onscroll?: (event: Targets) => unknown,
 *   onclick?: (event: MouseEvent & Targets) => unknown,
 *   onkeydown?: (event: KeyboardEvent & Targets) => unknown,
 * }} Attributes
 */

/** What the reader can change. The page sets it again only when it wants another value. */
const LIVE = ["value", "checked", "open"];

/** @param {Child} child @returns {Node[]} */
function nodes(child) {
  if (Array.isArray(child)) return child.flatMap(nodes);
  if (child instanceof Node) return [child];
  return child || child === 0 ? [new Text(String(child))] : [];
}

/** An element that is known to be on the page. @param {string} id */
export const part = (id) => /** @type {HTMLElement} */ (document.getElementById(id));

/**
 * `h("p.note", {title}, ...children)`. A falsy child or attribute is left out.
 * @param {string} selector @param {Attributes} attributes @param {Children} children
 */
export function h(selector, attributes = {}, ...children) {
  const [name, ...classes] = selector.split(".");
  /** @type {Made} */
  const made = document.createElement(name);
  if (classes.length) made.className = classes.join(" ");
  made.append(...nodes(children));
  made.handlers = {};
  for (const [key, value] of Object.entries(attributes)) {
    if (key.startsWith("on")) made.handlers[key] = value;
    else if (LIVE.includes(key)) made.shown = { [key]: value ?? "" };
    else if (typeof value === "boolean" && key.startsWith("aria-")) made.setAttribute(key, String(value));
    else if (value || value === 0) made.setAttribute(key, value === true ? "" : String(value));
  }
  return Object.assign(made, made.handlers, made.shown);
}

/**
 * Makes an element's children like these, keeping those that have the same tag and id.
 * @param {Element} parent @param {Children} children
 */
export function patch(parent, ...children) {
  const idOf = (/** @type {Node} */ node) => node instanceof Element && node.id;
  const spare = [...parent.childNodes];
  const pairs = nodes(children).map((node) => {
    const at = spare.findIndex((old) => old.nodeName === node.nodeName && idOf(old) === idOf(node));
    return { old: at < 0 ? null : spare.splice(at, 1)[0], node };
  });
  for (const old of spare) remove(old);
  pairs.forEach(({ old, node }, index) => {
    if (old instanceof Element) update(/** @type {Made} */ (old), /** @type {Made} */ (node));
    else if (old && old.nodeValue !== node.nodeValue) old.nodeValue = node.nodeValue;
    const there = parent.childNodes[index] ?? null;
    if ((old ?? node) !== there) parent.insertBefore(old ?? node, there);
  });
}

/** Removing a field in which something is half typed must not submit that. @param {ChildNode} node */
function remove(node) {
  const active = document.activeElement;
  if (active && node.contains(active)) Object.assign(active, { onchange: null, onblur: null });
  node.remove();
}

/** @param {Made} old @param {Made} node */
function update(old, node) {
  const isMended = old.ariaInvalid === "true" && node.ariaInvalid !== "true";
  for (const { name } of [...old.attributes]) {
    if (!node.hasAttribute(name) && name !== "open") old.removeAttribute(name);
  }
  for (const { name, value } of node.attributes) {
    if (old.getAttribute(name) !== value && name !== "open") old.setAttribute(name, value);
  }
  for (const key in old.handlers) Object.assign(old, { [key]: null });
  const isChanged = JSON.stringify(old.shown) !== JSON.stringify(node.shown);
  Object.assign(old, node.handlers, { handlers: node.handlers, shown: node.shown });
  patch(old, ...node.childNodes);
  if (isChanged || isMended) Object.assign(old, node.shown);
}

/**
 * Draws so that a control with the focus stays in view. If it goes, its part of the page gets the focus.
 * @param {() => void} draw
 */
export function keepingFocus(draw) {
  const active = document.activeElement;
  if (!active || active === document.body) return draw();
  const home = active.parentElement?.closest("[tabindex]");
  const isInView = () => {
    const [own, around] = [active, home ?? document.body].map((each) => each.getBoundingClientRect());
    return own.top >= around.top - 1 && own.bottom <= around.bottom + 1;
  };
  const wasInView = isInView();
  draw();
  const takesFocus = (/** @type {Element | null | undefined} */ each) =>
    each?.checkVisibility({ visibilityProperty: true }) && !each.matches(":disabled");
  if (takesFocus(active)) return wasInView && !isInView() && active.scrollIntoView({ block: "nearest" });
  const heir = [home, document.querySelector(".sheet"), part("start")].find(takesFocus);
  if (heir instanceof HTMLElement) heir.focus({ preventScroll: true });
}

const ICONS = {
  undo: "M7 4 3 8l4 4M3 8h9a4.5 4.5 0 0 1 0 9H8",
  redo: "m13 4 4 4-4 4m4-4H8a4.5 4.5 0 0 0 0 9h4",
  close: "m5 5 10 10M15 5 5 15",
  export: "M10 3v10m-4-4 4 4 4-4M4 17h12",
  upload: "M10 13V3M6 7l4-4 4 4M3 13v4h14v-4",
  swap: "M6 16V4M3 7l3-3 3 3m5-3v12m-3-3 3 3 3-3",
  site: "M10 7v6M7 10h6m4 0A7 7 0 1 1 3 10a7 7 0 0 1 14 0",
  shape: "m3 8 7-5 7 4-2 10H6z",
  link: "M4 17V7m12 10V5M4 7l12-2",
  table: "M3 4h14v12H3zm0 4h14M3 12h14M8 4v12",
};

/** @param {keyof typeof ICONS} name @param {string} [color] */
export function icon(name, color = "currentColor") {
  const path = svgElement("path", { d: ICONS[name] });
  return svgElement("svg", { class: "icon", color, viewBox: "0 0 20 20", "aria-hidden": "true" }, path);
}

/** @param {keyof typeof ICONS} name @param {string} label @param {Attributes} attributes */
export function iconButton(name, label, attributes) {
  return h("button.icon-button", { type: "button", title: label, "aria-label": label, ...attributes }, icon(name));
}

/** A number as messages give it: whole numbers in full, and others to a few digits. @param {number} value */
export function figure(value, digits = 6) {
  const rounding =
    Math.abs(value) >= 10 ** (digits - 1) ? { maximumFractionDigits: 0 } : { maximumSignificantDigits: digits };
  return value.toLocaleString("en", { ...rounding, signDisplay: "negative" });
}

/** @param {number} amount @param {string} noun */
export const counted = (amount, noun) => `${figure(amount)} ${noun}${amount === 1 ? "" : "s"}`;
