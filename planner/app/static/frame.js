// What surrounds the panels: the header, the tabs, the solve's progress, notices and the export.

import { dataPanel } from "./data_panel.js";
import { figure, h, iconButton, part } from "./dom.js";
import { exportButton } from "./export.js";
import { checkbox } from "./fields.js";
import { planPanel } from "./plan_panel.js";
import { call, change, edit, inTurn, store } from "./store.js";
import { variantsPanel } from "./variants_panel.js";

/** @import { Child, Children } from "./dom.js" */

const TABS = {
  data: { title: "Data", sheet: dataPanel },
  plan: { title: "Plan", sheet: planPanel },
  variants: { title: "Variants", sheet: variantsPanel },
};

export function header() {
  const { undo, redo, folder, isSaved } = store.view;
  /** @param {"undo" | "redo"} op @param {string} title @param {string | null} label */
  const step = (op, title, label) =>
    iconButton(op, label ? `${title}: ${label}` : title, { id: op, disabled: !label, onclick: () => edit(op) });
  return [
    h("img", { src: "app/static/icon.svg", alt: "", width: 24, height: 24 }),
    h("strong", {}, "Planner"),
    h("span.saved", {}, isSaved && ["Saved in ", h("code", {}, folder)]),
    step("undo", "Undo", undo),
    step("redo", "Redo", redo),
    exportButton(),
  ];
}

export function panel() {
  const { view } = store;
  store.tab ??= view.question ? "plan" : "data";
  const shown = store.tab;
  const names = /** @type {(keyof typeof TABS)[]} */ (Object.keys(TABS));
  const open = (/** @type {keyof typeof TABS} */ tab) => change({ tab, hasDropped: false });
  const onkeydown = (/** @type {KeyboardEvent} */ { key }) => {
    const step = { ArrowRight: 1, ArrowLeft: names.length - 1 }[key];
    if (!step) return;
    open(names[(names.indexOf(shown) + step) % names.length]);
    part(`tab-${store.tab}`).focus();
  };
  const doubts = view.remarks.filter(({ tone }) => tone === "fault" || tone === "warning").length;
  const badges = {
    data: doubts > 0 && h("span.badge.doubt", {}, doubts),
    plan: null,
    variants: view.variants.length > 0 && h("span.badge", {}, view.variants.length),
  };
  const tab = (/** @type {keyof typeof TABS} */ name) =>
    h(
      "button",
      {
        type: "button",
        role: "tab",
        id: `tab-${name}`,
        "aria-selected": name === store.tab,
        tabindex: name === store.tab ? 0 : -1,
        onclick: () => open(name),
      },
      TABS[name].title,
      badges[name],
    );
  return [
    h("nav", { role: "tablist", onkeydown }, names.map(tab)),
    h(
      "div.sheet",
      { id: `sheet-${store.tab}`, role: "tabpanel", tabindex: -1, "aria-labelledby": `tab-${store.tab}` },
      TABS[shown].sheet(),
    ),
    footer(view),
  ];
}

/** @param {string} id @param {string} label @param {() => unknown} onclick */
const act = (id, label, onclick, kind = "") => h(`button${kind}`, { type: "button", id, onclick }, label);

/** @param {View} view */
function footer({ run, answer, question, isEditable, busy }) {
  /** @param {string} status @param {string} title @param {string} detail @param {Children} rest */
  const line = (status, title, detail, ...rest) =>
    h(
      "footer",
      { id: "status", "data-status": status, "data-job": run.job, "data-shown": answer?.job },
      h("div", {}, h("strong", {}, title), h("small", {}, detail)),
      rest,
    );
  const waitingFor = store.busy ?? busy;
  if (waitingFor) return line("busy", `${waitingFor}…`, "", h("span.spinner"));
  if (run.status === "solving") return line("solving", ...progress(run, answer?.job === run.job ? answer : null));
  if (!question) {
    const next = act("next", "Ask a question", () => change({ tab: "plan" }), ".primary");
    return isEditable && store.tab === "data" && line("idle", "Does the map look right?", "", next);
  }
  const again = () => inTurn(() => call("solve"));
  if (run.status === "failed")
    return line("failed", "Not solved", "The Plan tab says why.", act("again", "Try again", again));
  if (run.status !== "done" || !answer) return line("idle", "Not solved", "The Plan tab says why.");
  if (!answer.objective) return line("done", "Up to date", "Each change is worked out at once.");
  const isOptimal = answer.quality?.tone === "optimal";
  return line(
    "done",
    isOptimal ? "Proved optimal" : "Best plan found",
    standing(answer.objective, answer.gap),
    !isOptimal && act("again", "Search longer", again),
  );
}

/** @param {Objective} objective @param {number | null} gap */
const standing = ({ label, value }, gap) =>
  `${label} ${figure(value)}${gap === null || gap >= 1 ? "" : ` · gap\u00a0${(100 * gap).toFixed(2)}%`}`;

/** @param {Run} run @param {Answer | null} answer @returns {[string, string, ...Child[]]} */
function progress({ seconds = 0, limit, bound, compiling, stopping }, answer) {
  const objective = answer?.objective;
  const isBounded = objective?.value && typeof bound === "number" && answer?.quality?.tone !== "partial";
  const gap = isBounded ? Math.max(0, 1 - bound / objective.value) : (answer?.gap ?? null);
  const title = stopping
    ? "Stopping…"
    : compiling
      ? "Compiling, this first time only…"
      : limit
        ? "Searching…"
        : "Working…";
  return [
    title,
    objective ? standing(objective, gap) : "",
    !objective && h("span.spinner"),
    act("stop", "Stop", () => call("stop").catch(() => {})),
    limit && h("span.progress", { style: `width: ${Math.min(100, (100 * seconds) / limit)}%` }),
  ];
}

export function ownLayers() {
  /** @param {"showsChanges" | "showsStreets"} key @param {string} label */
  const toggle = (key, label) =>
    h(
      "li",
      {},
      h(
        "label",
        {},
        checkbox(key, store[key], (checked) => change({ [key]: checked })),
        label,
      ),
    );
  return [
    toggle("showsChanges", "What changed"),
    store.isGeographic && toggle("showsStreets", "Street map, from the internet"),
  ];
}

export function notices() {
  const { isOffline, notice, view } = store;
  const reopen = view?.isSaved
    ? ["Every edit is saved. To go on, run ", h("code", {}, view.reopen)]
    : ["Start it again with ", h("code", {}, "planner app")];
  return [
    isOffline &&
      h("p.notice", { id: "offline" }, h("span", {}, h("strong", {}, "The workbench has stopped. "), reopen)),
    notice &&
      !isOffline &&
      h(
        "p.notice",
        { id: "notice" },
        h("span", {}, notice),
        iconButton("close", "Dismiss", { onclick: () => change({ notice: null }) }),
      ),
  ];
}
