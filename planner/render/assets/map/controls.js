// The search box, the slider of periods, the button that fits the view, and the pointer.

import { button, element } from "./dom.js";
import { valuesAt } from "./images.js";
import { subjectAt } from "./pick.js";

const MOST_MATCHES = 8;
const PERIOD_MS = 700;

/** Exact matches first, then ids that contain the text in any letter case; sites before users. */
function findById(plan, text) {
  const lists = [
    { ids: plan.sites.ids, subject: (site) => ({ site }) },
    ...plan.drawings.filter(({ ids }) => ids).map((drawing) => ({ ids: drawing.ids, subject: (row) => ({ drawing, row }) })),
  ];
  const lower = text.trim().toLowerCase();
  const found = [];
  for (const matches of [(id) => id === text, (id) => id !== text && id.toLowerCase().includes(lower)]) {
    for (const { ids, subject } of lists) {
      for (let row = 0; row < ids.length && found.length < MOST_MATCHES; row++) {
        if (matches(ids[row]) && !subject(row).drawing?.hidden?.[row]) found.push(subject(row));
      }
    }
  }
  return found;
}

/** The site or the user with exactly this id. */
export function findExactly(plan, { kind, id }) {
  if (kind !== "user") return plan.sites.ids.includes(id) ? { site: plan.sites.ids.indexOf(id) } : null;
  const found = plan.drawings.filter(({ ids }) => ids).map((drawing) => ({ drawing, row: drawing.ids.indexOf(id) }));
  return found.find(({ drawing, row }) => row >= 0 && !drawing.hidden?.[row]) ?? null;
}

export function searchBox(cards, goTo) {
  const input = Object.assign(element("input"), { type: "search", placeholder: "Search by id", ariaLabel: "Search by id", autocomplete: "off" });
  const list = Object.assign(element("div", "map-matches"), { ariaLive: "polite" });
  const choose = (subject) => {
    list.replaceChildren();
    goTo(subject);
  };
  const matchButton = (subject) => {
    const { kind, id } = cards.name(subject);
    return button("", [element("span", "id", id), element("small", "", kind)], () => choose(subject));
  };
  input.addEventListener("input", () => {
    if (!input.value.trim()) return list.replaceChildren();
    const merged = cards.plan.drawings.some(({ cell, site }) => cell && site);
    const nothing = merged ? "No match. Aggregated users are only in users.csv." : "No match";
    const buttons = findById(cards.plan, input.value).map(matchButton);
    list.replaceChildren(...(buttons.length ? buttons : [element("small", "", nothing)]));
  });
  input.addEventListener("keydown", ({ key }) => {
    const [best] = key === "Enter" && input.value.trim() ? findById(cards.plan, input.value) : [];
    if (best) choose(best);
  });
  cards.map.on("click", () => list.replaceChildren());
  return element("div", "map-search", input, list);
}

export class PeriodSlider {
  constructor(onChange) {
    this.input = Object.assign(element("input"), { type: "range", min: 0, ariaLabel: "Period" });
    this.input.addEventListener("input", () => {
      this.stop();
      onChange(this.input.valueAsNumber);
    });
    this.play = button("", ["Play"], () => {
      if (this.timer) return this.stop();
      this.play.textContent = "Pause";
      this.timer = setInterval(() => onChange((this.input.valueAsNumber + 1) % (Number(this.input.max) + 1)), PERIOD_MS);
    });
    this.output = element("output");
    this.element = Object.assign(element("div", "map-periods", this.play, this.output, this.input), { hidden: true });
  }

  show({ periods, period }) {
    this.element.hidden = !periods || periods.labels.length < 2;
    if (!periods) return this.stop();
    Object.assign(this.input, { max: periods.labels.length - 1, value: period, ariaValueText: periods.labels[period] });
    this.output.replaceChildren(element("strong", "", periods.labels[period]), periods.captions[period]);
  }

  stop() {
    this.timer = clearInterval(this.timer);
    this.play.textContent = "Play";
  }
}

export function addFitButton(map, fit) {
  const control = L.control({ position: "bottomright" });
  const fitButton = Object.assign(button("map-fit", [], fit), { title: "Show the whole plan" });
  fitButton.innerHTML = '<svg width="14" height="14" fill="none" stroke="currentColor" stroke-width="2"><path d="M1 5V1h4m4 0h4v4m0 4v4H9m-4 0H1V9"/></svg>';
  control.onAdd = () => element("div", "leaflet-bar", fitButton);
  L.DomEvent.disableClickPropagation(control.addTo(map).getContainer());
}

export function wirePointer(cards, readout) {
  const { map, planCanvas } = cards;
  map.on("click", ({ latlng }) => {
    const subject = subjectAt(planCanvas, latlng);
    if (subject) cards.open(subject);
    else cards.close();
  });
  const tooltip = L.tooltip({ direction: "top", offset: [0, -8] });
  map.on("mousemove", ({ latlng, originalEvent }) => {
    const subject = originalEvent.buttons ? null : subjectAt(planCanvas, latlng);
    readout.textContent = valuesAt(planCanvas.plan, planCanvas.convert.fromLatLng(latlng)).join("   ·   ");
    readout.hidden = !readout.textContent;
    map.getContainer().classList.toggle("over-feature", Boolean(subject));
    if (subject?.site === undefined) return map.closeTooltip(tooltip);
    tooltip.setLatLng(cards.latLngOf(subject)).setContent(element("span", "", cards.name(subject).id)).openOn(map);
  });
  map.on("mouseout movestart", () => {
    map.closeTooltip(tooltip);
    readout.hidden = true;
  });
}
