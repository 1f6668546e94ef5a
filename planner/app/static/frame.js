// What surrounds the panels: the header, the tabs, the solve's progress, notices and the export.

import { dataPanel } from "./data_panel.js";
import { figure, h, icon, iconButton, patch } from "./dom.js";
import { checkbox, command } from "./fields.js";
import { planPanel } from "./plan_panel.js";
import { call, change, edit, inTurn, store } from "./store.js";
import { variantsPanel } from "./variants_panel.js";

const TABS = { data: ["Data", dataPanel], plan: ["Plan", planPanel], variants: ["Variants", variantsPanel] };
const EXPORTS = {
  "report.html": "The report, to read or print",
  "map.html": "The interactive map, in one file",
  "report.xlsx": "The workbook",
  "plan.gpkg": "Sites, users and coverage, for QGIS",
  "coverage.geojson": "The covered areas",
  "signal.tif": "The signal, as a GeoTIFF",
  "sinr.tif": "The SINR, as a GeoTIFF",
  "server.tif": "The best server, as a GeoTIFF",
};

export function header() {
  const { undo, redo, folder, isSaved, answer } = store.view;
  const step = (op, title, label) =>
    iconButton(op, label ? `${title}: ${label}` : title, { id: op, disabled: !label, onclick: () => edit(op) });
  return [
    h("img", { src: "app/static/icon.svg", alt: "", width: 24, height: 24 }),
    h("strong", {}, "Planner"),
    h("span.saved", {}, isSaved && ["Saved in ", h("code", {}, folder)]),
    step("undo", "Undo", undo),
    step("redo", "Redo", redo),
    h(
      "button.primary",
      { type: "button", id: "export", disabled: !answer, onclick: exportPlan },
      icon("export"),
      "Export",
    ),
  ];
}

async function exportPlan() {
  const done = await inTurn(() => call("export"), { busy: "Writing the report" });
  if (!done) return;
  const name = `${store.view.folder.split(/[\\/]/).at(-1)}.zip`;
  h("a", { href: "export.zip", download: name }).click();
  const dialog = document.getElementById("exported");
  const link = (file) =>
    h(
      "li",
      {},
      h("a", { href: `export/${file}`, ...(file.endsWith(".html") ? { target: "_blank" } : { download: file }) }, file),
      h("span", {}, EXPORTS[file]),
    );
  patch(
    dialog,
    h(
      "header",
      {},
      h("h2", { id: "exported-title" }, "Exported"),
      iconButton("close", "Close", { onclick: () => dialog.close() }),
    ),
    h("p", {}, `${name} is in your downloads. The same files are in `, h("code", {}, done.folder), "."),
    done.others.length > 0 && h("p", {}, `Kept there too, and not in the zip: ${done.others.join(", ")}.`),
    h(
      "ul.rows",
      {},
      Object.keys(EXPORTS)
        .filter((file) => done.files.includes(file))
        .map(link),
    ),
    h("h3", {}, "To solve this project from the command line"),
    command(store.view.command),
  );
  dialog.showModal();
}

export function panel() {
  const { view } = store;
  store.tab ??= view.question ? "plan" : "data";
  const names = Object.keys(TABS);
  const open = (tab) => change({ tab, comparison: null });
  const onkeydown = ({ key }) => {
    const step = { ArrowRight: 1, ArrowLeft: names.length - 1 }[key];
    if (!step) return;
    open(names[(names.indexOf(store.tab) + step) % names.length]);
    document.getElementById(`tab-${store.tab}`).focus();
  };
  const doubts = view.remarks.filter(({ tone }) => tone !== "note").length;
  const badges = {
    data: doubts > 0 && h("span.badge.doubt", {}, doubts),
    variants: view.variants.length > 0 && h("span.badge", {}, view.variants.length),
  };
  const tab = (name) =>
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
      TABS[name][0],
      badges[name],
    );
  return [
    h("nav", { role: "tablist", onkeydown }, names.map(tab)),
    h(
      "div.sheet",
      { id: `sheet-${store.tab}`, role: "tabpanel", "aria-labelledby": `tab-${store.tab}` },
      TABS[store.tab][1](),
    ),
    footer(view),
  ];
}

const act = (id, label, onclick, kind = "") => h(`button${kind}`, { type: "button", id, onclick }, label);

function footer({ run, answer, question, isEditable, busy }) {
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
  if (run.status !== "done") return line("idle", "Not solved", "The files cannot be read yet.");
  if (!answer.objective) return line("done", "Up to date", "Each change is predicted at once.");
  const isOptimal = answer.quality.tone === "optimal";
  return line(
    "done",
    isOptimal ? "Proved optimal" : "Best plan found",
    standing(answer.objective, answer.gap),
    !isOptimal && act("again", "Search longer", again),
  );
}

const standing = ({ label, value }, gap) =>
  `${label} ${figure(value)}${gap === null || gap >= 1 ? "" : ` · gap\u00a0${(100 * gap).toFixed(2)}%`}`;

function progress({ seconds = 0, limit, bound, compiling, stopping }, answer) {
  const objective = answer?.objective;
  const isBounded = objective?.value && typeof bound === "number" && answer.quality.tone !== "partial";
  const gap = isBounded ? Math.max(0, 1 - bound / objective.value) : answer?.gap;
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
