// The first screen, and taking files that are dropped anywhere on the page.

import { h, icon } from "./dom.js";
import { addFiles, change, edit, store } from "./store.js";

export const chooseFiles = () => document.getElementById("chooser").click();

export function startScreen() {
  const open = async (name) => (await edit("example", { name })) && change({ tab: "plan" });
  const example = ({ name, title, about }) =>
    h(
      "button.choice",
      { type: "button", id: `example-${name}`, onclick: () => open(name) },
      h("strong", {}, title),
      h("small", {}, about),
    );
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
    h(
      "div.drop",
      {},
      busy ? h("span.spinner") : icon("upload"),
      h("strong", {}, busy ? `${busy}…` : "Drop your files here"),
      h("small", {}, "CSV, Excel, GeoJSON, GeoPackage, Shapefile, KML, GeoTIFF and more"),
      h("button.primary", { type: "button", onclick: chooseFiles }, "Choose files"),
    ),
    h("h2", {}, "Or open an example ", h("span", {}, "of generated data")),
    h("div.examples", {}, store.catalogue.examples.map(example)),
  );
}

export function acceptFiles() {
  const chooser = document.getElementById("chooser");
  chooser.addEventListener("change", () => {
    if (chooser.files.length) addFiles([...chooser.files]);
    chooser.value = "";
  });
  const holdsFiles = (event) => event.dataTransfer.types.includes("Files");
  document.addEventListener("dragover", (event) => {
    if (!holdsFiles(event)) return;
    event.preventDefault();
    if (!store.isDropping) change({ isDropping: true });
  });
  document.addEventListener("dragleave", ({ relatedTarget }) => relatedTarget || change({ isDropping: false }));
  document.addEventListener("drop", async (event) => {
    if (!holdsFiles(event)) return;
    event.preventDefault();
    const dropped = [...event.dataTransfer.items].map((item) => [item.webkitGetAsEntry(), item.getAsFile()]);
    change({ isDropping: false });
    const files = await Promise.all(dropped.map(([entry, file]) => (entry?.isDirectory ? filesIn(entry) : file)));
    addFiles(files.flat().filter(Boolean));
  });
}

/** A dropped folder's own files. A reader gives them some at a time. */
async function filesIn(folder) {
  const reader = folder.createReader();
  const files = [];
  for (;;) {
    const entries = await new Promise((resolve, reject) => reader.readEntries(resolve, reject));
    if (!entries.length) return Promise.all(files);
    const visible = entries.filter(({ isFile, name }) => isFile && !name.startsWith("."));
    files.push(...visible.map((entry) => new Promise((resolve, reject) => entry.file(resolve, reject))));
  }
}
