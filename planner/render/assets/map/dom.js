// Ids and values only ever enter the page as text nodes, so they show as typed.

/** @param {string} name @param {string} className @param {(Node | string)[]} children */
export function element(name, className, ...children) {
  const made = document.createElement(name);
  if (className) made.className = className;
  made.append(...children);
  return made;
}

/** @param {string} className @param {(Node | string)[]} children @param {() => void} onClick */
export function button(className, children, onClick) {
  const made = Object.assign(element("button", className, ...children), { type: "button" });
  made.addEventListener("click", (event) => {
    event.stopPropagation();
    onClick();
  });
  return made;
}

/** @param {string | number} value */
export function written(value) {
  if (typeof value !== "number") return value;
  if (value !== 0 && Math.abs(value) < 1e-4) return value.toExponential();
  return value.toLocaleString("en", { maximumFractionDigits: 8, signDisplay: "negative" });
}

/** @param {string} name @param {Record<string, string>} attributes @param {(Node | string)[]} children */
export function svgElement(name, attributes, ...children) {
  const made = document.createElementNS("http://www.w3.org/2000/svg", name);
  for (const [key, value] of Object.entries(attributes)) made.setAttribute(key, value);
  made.append(...children);
  return made;
}
