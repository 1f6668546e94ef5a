// The legend's switches, and the buttons that turn the whole view to before and after the plan.

import { button, element } from "./dom.js";
import { SurfaceChoice } from "./surfaces.js";

export class Layers {
  /** What the reader has switched, by name. It outlasts the scene. */
  #chosen = new Map();
  #usual = new Map();
  #showsBefore = false;

  /** `onLayer` hears that another layer of cells is chosen, whose rasters are yet to be read. */
  constructor(onChange, onLayer) {
    this.onChange = onChange;
    this.surfaces = new SurfaceChoice((name) => {
      this.#showsBefore = false;
      if (name === "layer") onLayer();
      else this.#apply();
    });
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
    for (const each of this.#switches()) each.hidden = plan.surfaces.some(({ overlay }) => overlay === each.name);
    this.phases.hidden = !plan.before.length;
    this.#showsBefore &&= plan.before.length > 0;
    this.#apply();
  }

  set(name, wanted) {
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
    const { surfaces } = this.plan;
    const surface = this.surfaces.among(surfaces, surfaces.find(({ overlay }) => this.#usual.get(overlay)));
    for (const each of this.#switches()) {
      const after = each.hidden ? each.name === surface?.overlay : (this.#chosen.get(each.name) ?? this.#usual.get(each.name));
      each.checked = this.#showsBefore && each.name !== "terrain" ? this.plan.before.includes(each.name) : after;
    }
    this.phases.firstChild.ariaPressed = this.#showsBefore;
    this.phases.lastChild.ariaPressed = !this.#showsBefore;
    const shown = new Set(this.#switches().filter(({ checked }) => checked).map(({ name }) => name));
    this.surfaces.show(surfaces, surfaces.find(({ overlay }) => shown.has(overlay)));
    this.onChange(shown, options);
  }
}
