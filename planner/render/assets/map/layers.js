// The legend's switches, and the buttons that turn the whole view to before and after the plan.

import { button, element } from "./dom.js";

export class Layers {
  /** What the reader has switched, by name. It outlasts the scene. */
  #chosen = new Map();
  #usual = new Map();
  #showsBefore = false;

  constructor(onChange) {
    this.onChange = onChange;
    this.list = element("ul", "legend switches");
    this.list.addEventListener("change", ({ target }) => this.set(target.name, target.checked));
    const phase = (label, wantsBefore) => button("", [label], () => this.#showPhase(wantsBefore));
    this.phases = element("div", "map-phases", phase("Before", true), phase("After", false));
    Object.assign(this.phases, { role: "group", ariaLabel: "Compare with before the plan", hidden: true });
  }

  setPlan(plan) {
    // The legend is markup from the same templates as the report's, in which all text is escaped.
    if (plan.legend !== this.plan?.legend) this.list.innerHTML = plan.legend;
    this.plan = plan;
    this.#usual = new Map(this.#switches().map(({ name, defaultChecked }) => [name, defaultChecked]));
    this.phases.hidden = !plan.before.length;
    this.#showsBefore &&= plan.before.length > 0;
    this.#apply();
  }

  set(name, wanted) {
    const surfaces = this.plan.images.filter(({ kind }) => kind !== "terrain").map(({ overlay }) => overlay);
    if (wanted && surfaces.includes(name)) for (const other of surfaces) this.#chosen.set(other, false);
    this.#chosen.set(name, wanted);
    this.#showsBefore = false;
    this.#apply();
  }

  #switches() {
    return [...this.list.querySelectorAll("input[name]")];
  }

  #showPhase(wantsBefore) {
    this.#showsBefore = wantsBefore;
    this.#apply({ closesCard: true });
  }

  #apply(options = {}) {
    for (const each of this.#switches()) {
      const after = this.#chosen.get(each.name) ?? this.#usual.get(each.name);
      each.checked = this.#showsBefore && each.name !== "terrain" ? this.plan.before.includes(each.name) : after;
    }
    this.phases.firstChild.ariaPressed = this.#showsBefore;
    this.phases.lastChild.ariaPressed = !this.#showsBefore;
    this.onChange(new Set(this.#switches().filter(({ checked }) => checked).map(({ name }) => name)), options);
  }
}
