// The layer switches, before and after, the search box, links to an id, and the pointer.

const MOST_MATCHES = 8;

function wireLayers(cards) {
  const { planCanvas } = cards;
  const switches = [...document.querySelectorAll(".legend input[name]")];
  const apply = () => {
    planCanvas.shown = new Set(switches.filter((each) => each.checked).map((each) => each.name));
    planCanvas.repaintSoon();
  };
  for (const each of switches) each.addEventListener("change", apply);
  apply();

  const [before, after] = ["before", "after"].map((id) => document.getElementById(id));
  let shownAfter = null;
  const showPhase = (wantsBefore) => {
    if (wantsBefore === (shownAfter !== null)) return;
    const names = wantsBefore ? new Set(["baseline"]) : shownAfter;
    shownAfter = wantsBefore ? planCanvas.shown : null;
    for (const each of switches) each.checked = names.has(each.name);
    before.setAttribute("aria-pressed", wantsBefore);
    after.setAttribute("aria-pressed", !wantsBefore);
    cards.close();
    apply();
  };
  before?.addEventListener("click", () => showPhase(true));
  after?.addEventListener("click", () => showPhase(false));
}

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
        if (matches(ids[row])) found.push(subject(row));
      }
    }
  }
  return found;
}

function wireSearch(cards) {
  const { map, plan } = cards;
  const [input, list] = ["search", "matches"].map((id) => document.getElementById(id));
  // Close enough that about fifty sites are in view.
  const closeZoom = map.getZoom() + Math.max(0, Math.log2(plan.sites.ids.length / 50) / 2);
  const goTo = (subject) => {
    list.replaceChildren();
    map.setView(cards.latLngOf(subject) ?? map.getCenter(), Math.max(map.getZoom(), closeZoom), { animate: false });
    cards.open(subject);
  };
  const matchButton = (subject) => {
    const { kind, id } = cards.name(subject);
    return button("", [element("span", "id", id), element("small", "", kind)], () => goTo(subject));
  };
  const merged = plan.drawings.some(({ cell, site }) => cell && site);
  const nothing = merged ? "No match. Aggregated users are only in users.csv." : "No match";
  input.addEventListener("input", () => {
    if (!input.value.trim()) return list.replaceChildren();
    const buttons = findById(plan, input.value).map(matchButton);
    list.replaceChildren(...(buttons.length ? buttons : [element("small", "", nothing)]));
  });
  input.addEventListener("keydown", ({ key }) => {
    const [best] = key === "Enter" && input.value.trim() ? findById(plan, input.value) : [];
    if (best) goTo(best);
  });
  map.on("click", () => list.replaceChildren());

  // The report links here as `#site=ID` or `#user=ID`.
  const followLink = () => {
    const [[kind, id] = []] = new URLSearchParams(location.hash.slice(1));
    const isWanted = (subject) => cards.name(subject).id === id && (kind === "user") === Boolean(subject.drawing);
    const linked = id && findById(plan, id).find(isWanted);
    if (linked) goTo(linked);
  };
  window.addEventListener("hashchange", followLink);
  followLink();
}

function addFitButton(map, fit) {
  const control = L.control({ position: "bottomright" });
  const fitButton = Object.assign(button("fit", [], fit), { title: "Show the whole plan" });
  fitButton.innerHTML = '<svg width="14" height="14" fill="none" stroke="currentColor" stroke-width="2"><path d="M1 5V1h4m4 0h4v4m0 4v4H9m-4 0H1V9"/></svg>';
  control.onAdd = () => element("div", "leaflet-bar", fitButton);
  L.DomEvent.disableClickPropagation(control.addTo(map).getContainer());
}

function wirePointer(cards) {
  const { map, plan, planCanvas } = cards;
  const subjectAt = (latLng) => {
    const feature = pick(planCanvas, latLng);
    return feature && subjectOf(plan, feature);
  };
  map.on("click", ({ latlng }) => {
    const subject = subjectAt(latlng);
    if (subject) cards.open(subject);
    else cards.close();
  });
  const tooltip = L.tooltip({ direction: "top", offset: [0, -8] });
  map.on("mousemove", ({ latlng, originalEvent }) => {
    const subject = originalEvent.buttons ? null : subjectAt(latlng);
    map.getContainer().classList.toggle("over-feature", Boolean(subject));
    if (subject?.site === undefined) return map.closeTooltip(tooltip);
    tooltip.setLatLng(cards.latLngOf(subject)).setContent(element("span", "", cards.name(subject).id)).openOn(map);
  });
  map.on("mouseout movestart", () => map.closeTooltip(tooltip));
}
