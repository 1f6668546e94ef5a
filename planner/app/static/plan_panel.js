// The question, its answer, its settings, and the list of what was changed on the map.

import { counted, figure, h, iconButton } from "./dom.js";
import { command, field, folded, message, row, select, textBox } from "./fields.js";
import { change, edit, store } from "./store.js";

const FIGURES_SHOWN = 4;
/** Entries of a table of settings that have a name, but no value yet. */
const named = new Set();

const ask = (question) => edit("ask", { question });

export function planPanel() {
  const { view, catalogue } = store;
  if (!view.question) return questions(catalogue.questions);
  const { answer, run, remarks } = view;
  const fault = remarks.find(({ tone }) => tone === "fault")?.parts ?? (run.status === "failed" && run.parts);
  const options = catalogue.questions.map(({ name, title }) => [name, title]);
  return [
    select(
      { id: "question", "aria-label": "Question", value: view.question, onchange: ({ target }) => ask(target.value) },
      options,
    ),
    fault && h("p.remark.fault", { id: "fault", role: "alert" }, message(fault)),
    answer && result(answer, answer.job !== run.job),
    !answer &&
      !fault &&
      h("p.aside", { id: "waiting" }, catalogue.questions.find(({ name }) => name === view.question).about),
    view.question === "uav" && view.roles.sites && view.roles.users && hoverHint(),
    settings(view.form),
    changeList(view),
    view.command && folded("command", "The same from the command line", command(view.command)),
  ];
}

function hoverHint() {
  const anywhere = { label: "Plan without them", edit: { op: "use_file", roles: { sites: "" } } };
  const parts = ["UAVs may hover only over your sites. ", anywhere, " to let them fly anywhere."];
  return h("p.aside", { id: "hover" }, message(parts));
}

function questions(all) {
  const choice = ({ name, title, about }) =>
    h(
      "button.choice",
      { type: "button", id: `ask-${name}`, onclick: () => ask(name) },
      h("strong", {}, title),
      h("small", {}, about),
    );
  return [
    h("h2.lead", {}, "What would you like to know?"),
    all.filter(({ rare }) => !rare).map(choice),
    folded("rare-questions", "More questions", all.filter(({ rare }) => rare).map(choice)),
  ];
}

function result(answer, isStale) {
  const { verdict, figures, quality, attention } = answer;
  const isSearching = store.view.run.status === "solving";
  const [headline, rest] = verdict;
  const list = (some) =>
    h(
      "dl.figures",
      {},
      some.map(({ label, parts: [main, more] }) =>
        h("div", {}, h("dt", {}, label), h("dd", {}, main, more && h("small", {}, more))),
      ),
    );
  return h(
    "section.result",
    { id: "result", "aria-busy": isStale },
    h("h1", { "aria-live": isSearching ? "off" : "polite" }, headline),
    rest && h("p.rest", {}, rest),
    quality &&
      h(
        "p.quality",
        { title: quality.explanation },
        isSearching ? h("strong.searching", {}, "Best so far") : h(`strong.${quality.tone}`, {}, quality.label),
      ),
    changeNote(answer),
    list(figures.slice(0, FIGURES_SHOWN)),
    figures.length > FIGURES_SHOWN && folded("more-figures", "More figures", list(figures.slice(FIGURES_SHOWN))),
    attention.length > 0 &&
      h(
        "details.alerts",
        { id: "attention", open: quality?.tone === "partial" && !isSearching },
        h("summary", {}, `Needs attention (${attention.length})`),
        h(
          "ul",
          {},
          attention.map((parts) => h("li", {}, message(parts))),
        ),
      ),
  );
}

const CHANGE_WORDS = {
  opened: (amount) => `${counted(amount, "site")} on`,
  closed: (amount) => `${counted(amount, "site")} off`,
  resized: (amount) => `${figure(amount)} resized`,
  gained: (amount) => `${counted(amount, "user")} gained`,
  lost: (amount) => `${counted(amount, "user")} lost`,
  handed_over: (amount) => `${counted(amount, "user")} handed over`,
};

export function changeChips(changes) {
  const found = Object.entries(changes).filter(([, { count }]) => count);
  const chips = found.map(([kind, { count }]) => h(`li.${kind}`, {}, CHANGE_WORDS[kind](count)));
  return h("ul.chips", {}, chips.length ? chips : h("li", {}, "The same sites serve the same users"));
}

export function relativeChange(before, after) {
  if (before === after) return "no change";
  const sign = after > before ? "+" : "−";
  return before
    ? `${sign}${figure((100 * Math.abs(after - before)) / Math.abs(before), 2)}%`
    : `${sign}${figure(Math.abs(after))}`;
}

function changeNote({ changes, before, objective }) {
  if (!changes) return null;
  const isComparable = objective && before?.label === objective.label;
  return h(
    "div.changed",
    { id: "changed" },
    h(
      "p",
      {},
      h("strong", {}, "Since the last plan"),
      isComparable && h("span", {}, `${objective.label}: ${relativeChange(before.value, objective.value)}`),
    ),
    changeChips(changes),
  );
}

function settings(form) {
  const fields = (list, prefix = "") =>
    list.map((each) =>
      field("set", { ...each, label: prefix ? `${prefix} ${lowered(each.label)}` : each.label }, (value, id) =>
        edit("set", { values: { [each.key]: value } }, id),
      ),
    );
  const isMain = ({ main }) => main;
  const isRare = ({ main }) => !main;
  const group = (id, title, list) => {
    const set = list.filter(({ value, file }) => value !== null || file).length;
    return list.length > 0 && folded(id, [title, set > 0 && h("span.count", {}, `${set} set`)], fields(list));
  };
  const needed = form.tables.filter(({ required }) => required);
  return h(
    "section.settings",
    { id: `settings-${store.view.question}` },
    h("h2", {}, "Settings"),
    fields(form.settings.filter(isMain)),
    fields(form.sites.filter(isMain), "Site"),
    fields(form.users.filter(isMain), "User"),
    needed.map((table) => entries(table, fields)),
    h(
      "details.fold",
      { id: "more-settings" },
      h("summary", {}, "More settings"),
      group("rare-settings", "The model", form.settings.filter(isRare)),
      group("rare-sites", "Sites that have no value", form.sites.filter(isRare)),
      group("rare-users", "Users that have no value", form.users.filter(isRare)),
      form.tables
        .filter((table) => !needed.includes(table))
        .map((table) => folded(`table-${table.key}`, table.label, entries(table, fields))),
      group("search", "The search", form.search),
    ),
  );
}

const lowered = (label) => (/^[A-Z][a-z]/.test(label) ? label[0].toLowerCase() + label.slice(1) : label);

/** A table of settings, such as the types of site that can be built. */
function entries({ key, entries: given, blank, help }, fields) {
  const fresh = [...named].filter((each) => each.startsWith(`${key}.`)).map((each) => each.slice(key.length + 1));
  const blankFor = (name) => blank.map((each) => ({ ...each, key: each.key.replace(".NAME.", () => `.${name}.`) }));
  const entry = (name) => {
    const list = Object.hasOwn(given, name) ? given[name] : blankFor(name);
    const remove = () => {
      named.delete(`${key}.${name}`);
      edit("set", { values: Object.fromEntries(list.map((each) => [each.key, null])) });
    };
    const rare = list.filter(({ main }) => !main);
    return h(
      "div.entry",
      { id: `entry-${key}-${name}` },
      h("header", {}, h("h3", {}, name), iconButton("close", `Remove ${name}`, { onclick: remove })),
      fields(list.filter(({ main }) => main)),
      rare.length > 0 && folded(`entry-${key}-${name}-more`, "Equipment", fields(rare)),
    );
  };
  const add = (name, id) => {
    if (!/^[\p{L}\p{N}_-]+$/u.test(name))
      return change({ errors: name ? { [id]: "Use letters, digits, - and _ only." } : {} });
    named.add(`${key}.${name}`);
    document.getElementById(id).value = "";
    change({ errors: {} });
  };
  const id = `new-${key}`;
  return [
    [...new Set([...Object.keys(given), ...fresh])].map(entry),
    row(id, "Add a type", textBox(id, "", add, { placeholder: "its name" }), help),
  ];
}

function changeList({ siteEdits, shapes }) {
  const line = (id, label, onOpen, undoLabel, onUndo) =>
    h(
      "li",
      { id },
      h("button.link", { type: "button", onclick: onOpen }, label),
      iconButton("close", undoLabel, { onclick: onUndo }),
    );
  const lines = [
    ...siteEdits.map(({ id, text }) =>
      line(
        `edit-${id}`,
        [h("strong", {}, id), ` ${text}`],
        () => change({ goTo: id }),
        `Take back the changes to ${id}`,
        () => edit("restore_site", { id }),
      ),
    ),
    ...shapes.map(({ number, title }) =>
      line(
        `shape-${number}`,
        title,
        () => change({ chosen: { kind: "shape", number } }),
        `Remove: ${title}`,
        () => edit("erase", { number }),
      ),
    ),
  ];
  const hint = h("p.aside", {}, "Click a site to change it, drag it to move it, or use the tools on the map.");
  return h("section", { id: "changes" }, h("h2", {}, "Your changes"), lines.length ? h("ul.rows", {}, lines) : hint);
}
