// The two selects that choose the raster on the map: its layer of cells, and its quantity.

import { element } from "./dom.js";

/** Options that are already there stay, so that an open list does not close. */
function offer(select, options, value) {
  const listed = [...select.options].map((option) => [option.value, option.text]);
  if (JSON.stringify(listed) !== JSON.stringify(options)) select.replaceChildren(...options.map(([each, text]) => new Option(text, each)));
  Object.assign(select, { value, disabled: options.length < 2 });
}

export class SurfaceChoice {
  /** What the reader chose outlasts a scene that lacks it. No layer is the best of all, and no quantity is none. */
  #wanted = { layer: "", quantity: null };
  #selects = {};

  constructor(onChange) {
    const labelled = (name, label) => {
      const select = Object.assign(element("select"), { name, ariaLabel: label });
      select.addEventListener("change", () => {
        this.#wanted[name] = select.value;
        onChange(name);
      });
      this.#selects[name] = select;
      return element("label", "", element("small", "", label), select);
    };
    this.element = element("div", "map-surfaces", labelled("layer", "Layer"), labelled("quantity", "Quantity"));
    this.element.hidden = true;
  }

  layerAmong(surfaces) {
    return surfaces.some(({ layer }) => layer === this.#wanted.layer) ? this.#wanted.layer : "";
  }

  /** The chosen surface, or else the nearest to it. `usual` is the one that the scene opens with. */
  among(surfaces, usual) {
    const quantity = this.#wanted.quantity ?? usual?.quantity;
    const own = surfaces.filter(({ layer }) => layer === this.layerAmong(surfaces));
    return quantity ? (own.find((each) => each.quantity === quantity) ?? own[0]) : undefined;
  }

  show(surfaces, shown) {
    this.element.hidden = !surfaces.length;
    const layer = shown?.layer ?? this.layerAmong(surfaces);
    const layers = [...new Set(surfaces.map((each) => each.layer))];
    const quantities = surfaces.filter((each) => each.layer === layer).map(({ quantity }) => [quantity, quantity]);
    offer(this.#selects.layer, layers.map((each) => [each, each || "Best of all"]), layer);
    offer(this.#selects.quantity, [...quantities, ["", "None"]], shown?.quantity ?? "");
  }
}
