// The card that describes a site, a user or a feature. It lies beside the thing, not over it.
// Ids and values only ever enter the page as text nodes, so they show as typed.

const MOST_LISTED_USERS = 200;

function element(name, className, ...children) {
  const made = document.createElement(name);
  if (className) made.className = className;
  made.append(...children);
  return made;
}

function button(className, children, onClick) {
  const made = element("button", className, ...children);
  made.addEventListener("click", (event) => {
    event.stopPropagation();
    onClick();
  });
  return made;
}

function written(value) {
  if (typeof value !== "number") return value;
  if (value !== 0 && Math.abs(value) < 1e-4) return value.toExponential();
  return value.toLocaleString("en", { maximumFractionDigits: 8 });
}

function factList(facts, row) {
  const known = (facts ?? []).filter(([, values]) => values[row] !== null);
  const pairs = known.flatMap(([label, values]) => [element("dt", "", label), element("dd", "", written(values[row]))]);
  return element("dl", "", ...pairs);
}

class Cards {
  constructor(planCanvas) {
    Object.assign(this, { planCanvas, plan: planCanvas.plan, map: planCanvas.map });
    this.card = document.getElementById("card");
    document.getElementById("close").addEventListener("click", () => this.close());
    document.addEventListener("keydown", ({ key }) => key === "Escape" && this.close());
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

  open(subject) {
    const { kind, id } = this.name(subject);
    const heading = id === undefined ? [element("h3", "", kind)] : [element("small", "", kind), element("h3", "id", id)];
    const body = subject.drawing ? this.#featureBody(subject) : this.#siteBody(subject.site);
    this.card.lastElementChild.replaceChildren(...heading, ...body);
    this.card.hidden = false;
    this.card.scrollTop = 0;
    this.#uncover(this.latLngOf(subject));
    this.planCanvas.choose({ ...subject, position: this.positionOf(subject) });
  }

  close() {
    this.card.hidden = true;
    this.planCanvas.choose(null);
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
    const body = [factList([["State", { [site]: sites.on[site] ? "on" : "off" }], ...sites.facts], site)];
    const markers = modelPointsAt(this.plan, { x, y }).filter(({ drawing }) => drawing.mark === "marker");
    for (const { drawing, row } of markers.filter(({ drawing }) => this.planCanvas.shown.has(drawing.overlay))) {
      body.push(element("h4", "", drawing.title), factList(drawing.facts, row));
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
    const body = [factList(drawing.facts, row)];
    const site = drawing.site?.[row];
    if (site < 0) body.push(element("h4", "", "Unserved"));
    if (site >= 0) body.push(...this.#links(drawing.ids ? "Served by" : "Its largest is served by", [{ site }]));
    if (!drawing.ids) return body;
    const here = rowsWithin(drawing, boxNear({ x: drawing.x[row], y: drawing.y[row] }, 0));
    const twins = here.filter((other) => other !== row).slice(0, MOST_LISTED_USERS);
    return [...body, ...this.#links("Also at this position", twins.map((other) => ({ drawing, row: other })))];
  }

  #links(title, subjects) {
    const links = subjects.map((subject) => button("id", [this.name(subject).id], () => this.open(subject)));
    return links.length ? [element("h4", "", title), element("div", "links", ...links)] : [];
  }
}
