// The first screen, and taking files that are dropped anywhere on the page.

import { h, icon, part } from "./dom.js";
import { choice, remarkBox } from "./fields.js";
import { addFiles, call, change, inTurn, store } from "./store.js";

export const chooseFiles = () => part("chooser").click();

export function startScreen() {
  const { recent, remarks } = store.view;
  const opener = (/** @type {string} */ op) => (/** @type {Entry} */ entry) =>
    choice(`${op}-${entry.name}`, entry, () => {
      store.tab = undefined;
      inTurn(() => call("edit", { op, name: entry.name }), { busy: `Opening “${entry.title}”` });
    });
  const busy = store.busy ?? store.view.busy;
  return h(
    "div.welcome",
    {},
    h("h1", {}, "Plan your network on a map"),
    h(
      "p",
      {},
      "Bring your sites, and any users and terrain. Nothing leaves this machine, and your files are never changed.",
    ),
    remarks.filter(({ tone }) => tone !== "note").map(remarkBox),
    h(
      "div.drop",
      {},
      busy ? h("span.spinner") : icon("upload"),
      h("strong", {}, busy ? `${busy}…` : "Drop your files here"),
      h("small", {}, "CSV, Excel, GeoJSON, GeoPackage, Shapefile, KML, GeoTIFF and more"),
      h("button.primary", { type: "button", onclick: chooseFiles }, "Choose files"),
    ),
    recent.length > 0 && [
      h("h2", {}, "Go on with a recent project"),
      h("div.examples", { id: "recent" }, recent.map(opener("open_project"))),
    ],
    h("h2", {}, "Or open an example ", h("span", {}, "of generated data")),
    h("div.examples", {}, store.catalogue.examples.map(opener("example"))),
  );
}

export function acceptFiles() {
  const chooser = /** @type {HTMLInputElement} */ (part("chooser"));
  chooser.addEventListener("change", () => {
    if (chooser.files?.length) addFiles([...chooser.files]);
    chooser.value = "";
  });
  const holdsFiles = (/** @type {DragEvent} */ event) => event.dataTransfer?.types.includes("Files");
  document.addEventListener("dragover", (event) => {
    if (!holdsFiles(event)) return;
    event.preventDefault();
    if (!store.isDropping) change({ isDropping: true });
  });
  document.addEventListener("dragleave", ({ relatedTarget }) => relatedTarget || change({ isDropping: false }));
  document.addEventListener("drop", async (event) => {
    if (!holdsFiles(event)) return;
    event.preventDefault();
    const dropped = [...(event.dataTransfer?.items ?? [])].map((item) => {
      const entry = item.webkitGetAsEntry();
      return entry?.isDirectory ? filesIn(/** @type {FileSystemDirectoryEntry} */ (entry)) : (item.getAsFile() ?? []);
    });
    change({ isDropping: false });
    addFiles((await Promise.all(dropped)).flat());
  });
}

/**
 * A dropped folder's own files. A reader gives them some at a time.
 * @param {FileSystemDirectoryEntry} folder @returns {Promise<File[]>}
 */
async function filesIn(folder) {
  const reader = folder.createReader();
  const files = [];
  for (;;) {
    /** @type {FileSystemEntry[]} */
    const entries = await new Promise((resolve, reject) => reader.readEntries(resolve, reject));
    if (!entries.length) return Promise.all(files);
    const visible = /** @type {FileSystemFileEntry[]} */ (
      entries.filter(({ isFile, name }) => isFile && !name.startsWith("."))
    );
    files.push(...visible.map((entry) => new Promise((resolve, reject) => entry.file(resolve, reject))));
  }
}
