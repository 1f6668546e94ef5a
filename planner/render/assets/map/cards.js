// The card that describes a site, a user or a feature. It lies beside the thing, not over it.

import { boxNear, rowsWithin, sitesOf, usersOf } from "./data.js";
import { button, element, written } from "./dom.js";
import { modelPointsAt } from "./pick.js";
import { pathSite, profileFigure } from "./profile.js";

const MOST_LISTED_USERS = 200;

/** The labels and values of one row, where it has a value. */
const factsOf = (facts, row) => (facts ?? []).map(([label, values]) => [label, values[row]]).filter(([, value]) => value !== null);

function factList(pairs, className = "") {
  return element("dl", className, ...pairs.flatMap(([label, value]) => [element("dt", "", label), element("dd", "", written(value))]));
}

export class Cards {
  /** `onChange` gets what `describe` gives, or null. Without `visible`, no card lies on the map. */
  constructor(planCanvas, card, { visible, onChange }) {
    Object.assign(this, { planCanvas, map: planCanvas.map, card, visible, onChange });
    const close = button("map-close", ["×"], () => this.close());
    close.ariaLabel = "Close";
    card.replaceChildren(close, element("div"));
  }

  get plan() {
    return this.planCanvas.plan;
  }

  /** What kind of thing a subject is, and its id if it has one. */
  name({ site, drawing, row }) {
    if (!drawing) return { kind: this.plan.siteNoun, id: this.plan.sites.ids[site] };
    return drawing.ids ? { kind: this.plan.userNoun, id: drawing.ids[row] } : { kind: drawing.title };
  }

  /** Null for lines and areas, and for a site with no position. */
  positionOf({ site, drawing, row }) {
    const [x, y] = drawing ? [drawing.x?.[row], drawing.y?.[row]] : [this.plan.sites.x[site], this.plan.sites.y[site]];
    return typeof x === "number" ? { x, y } : null;
  }

  latLngOf(subject) {
    const position = this.positionOf(subject);
    return position && this.planCanvas.convert.toLatLng(position.x, position.y);
  }

  /** A subject for the page round the map: its kind, its id and its figures by label. */
  describe(subject) {
    const { site, drawing, row } = subject;
    const { sites, periods, period } = this.plan;
    const now = (facts, at) => factsOf(facts?.map(([label, values]) => [label, values[period]]), at);
    const users = periods?.userSite ? [[`${this.plan.userNoun}s`, sites.users[site]]] : [];
    const facts = drawing
      ? [...factsOf(drawing.facts, row), ...(drawing.user ? now(periods?.userFacts, drawing.user[row]) : [])]
      : [["State", sites.on[site] ? "on" : "off"], ...factsOf(sites.facts, site), ...now(periods?.siteFacts, site), ...users];
    const kind = drawing ? (drawing.ids ? "user" : "feature") : "site";
    return { kind, id: this.name(subject).id, facts: [...new Map(facts)] };
  }

  /** With `again`, the card of the same subject is only brought up to date. */
  open(subject, { again = false } = {}) {
    const { kind, id } = this.name(subject);
    const described = this.describe(subject);
    const when = this.plan.periods?.labels.length > 1 ? `, at ${this.plan.periods.labels[this.plan.period]}` : "";
    const heading = id === undefined ? [element("h3", "", kind)] : [element("small", "", kind + when), element("h3", "id", id)];
    const slot = element("div");
    const rest = subject.drawing ? this.#featureBody(subject) : this.#siteBody(subject.site);
    const body = element("div", "map-details", ...heading, factList(described.facts), slot, ...rest);
    if (this.visible) {
      this.card.lastElementChild.replaceChildren(body);
      this.card.hidden = false;
      if (!again) this.card.scrollTop = 0;
      if (!again) this.#uncover(this.latLngOf(subject));
    }
    this.planCanvas.choose({ ...subject, position: this.positionOf(subject) });
    this.onChange({ ...described, body, slot, again });
  }

  close({ wasOpen = Boolean(this.planCanvas.chosen) } = {}) {
    this.card.hidden = true;
    this.planCanvas.choose(null);
    if (wasOpen) this.onChange(null);
  }

  /** Pans, if need be, until a place is clear of the card: at the side, or on a phone below. */
  #uncover(latLng) {
    if (!latLng) return;
    const { offsetWidth, offsetHeight } = this.card;
    const below = offsetWidth > 0.8 * this.map.getSize().x;
    this.map.panInside(latLng, {
      paddingTopLeft: [below ? 20 : offsetWidth + 50, 20],
      paddingBottomRight: [20, below ? offsetHeight + 50 : 20],
    });
  }

  #siteBody(site) {
    const { sites, userNoun } = this.plan;
    const [x, y] = [sites.x[site], sites.y[site]];
    const body = [];
    const markers = modelPointsAt(this.plan, { x, y }).filter(({ drawing }) => drawing.mark === "marker");
    for (const { drawing, row } of markers.filter(({ drawing }) => this.planCanvas.shown.has(drawing.overlay))) {
      body.push(element("h4", "", drawing.title), factList(factsOf(drawing.facts, row)));
    }
    const { drawing, rows } = usersOf(this.plan, site);
    const listed = drawing?.ids ? rows.slice(0, MOST_LISTED_USERS) : [];
    body.push(...this.#links(`${userNoun}s`, listed.map((row) => ({ drawing, row }))));
    if (listed.length < sites.users[site]) {
      body.push(element("small", "", `users.csv lists all ${written(sites.users[site])}.`));
    }
    const twins = x === null ? [] : rowsWithin(sites, boxNear({ x, y }, 0)).filter((other) => other !== site);
    return [...body, ...this.#links("Also at this position", twins.map((other) => ({ site: other })))];
  }

  #featureBody({ drawing, row }) {
    if (drawing.boxes) return [];
    const links = sitesOf(this.plan, { drawing, row });
    const serving = links.filter(({ rank }) => rank === 1);
    const shares = serving.map(({ site, share }) => ({ site, note: share < 1 ? ` (${written(Number((100 * share).toPrecision(3)))}%)` : "" }));
    const body = [
      ...(drawing.site?.[row] < 0 ? [element("h4", "", "Unserved")] : []),
      ...this.#links(drawing.ids ? "Served by" : "Its largest is served by", shares),
      ...this.#links("Backup", links.filter(({ rank }) => rank > 1).map(({ site }) => ({ site }))),
    ];
    if (!drawing.ids) return body;
    body.push(...this.#path({ drawing, row }));
    const here = rowsWithin(drawing, boxNear({ x: drawing.x[row], y: drawing.y[row] }, 0));
    const twins = here.filter((other) => other !== row).slice(0, MOST_LISTED_USERS);
    return [...body, ...this.#links("Also at this position", twins.map((other) => ({ drawing, row: other })))];
  }

  #path({ drawing, row }) {
    const { paths, sites } = this.plan;
    const site = pathSite(this.plan, { drawing, row });
    if (!(site >= 0)) return [];
    const heading = element("h4", "id", `Path from ${sites.ids[site]}`);
    const profile = profileFigure(this.plan, site, { x: drawing.x[row], y: drawing.y[row] }, drawing.user[row]);
    // In another period the user may be on a site that the budget is not of.
    const budget = site === paths.site[drawing.user[row]] ? factsOf(paths.budget, drawing.user[row]) : [];
    return [heading, ...profile, factList(budget, "budget")];
  }

  #links(title, subjects) {
    const links = subjects.map(({ note = "", ...subject }) => button("id", [this.name(subject).id + note], () => this.open(subject)));
    return links.length ? [element("h4", "", title), element("div", "links", ...links)] : [];
  }
}
