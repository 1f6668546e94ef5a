// Exporting the result that the map shows, and the dialog that lists its files.

import { CURRENT } from "./comparison.js";
import { h, icon, iconButton, part, patch } from "./dom.js";
import { command } from "./fields.js";
import { call, inTurn, store } from "./store.js";

/** These files are listed first, in this order. @type {Record<string, string>} */
const KNOWN = {
  "report.html": "The report, to read or print",
  "map.html": "The interactive map, in one file",
  "report.xlsx": "The workbook",
  "plan.gpkg": "Sites, users and coverage, for QGIS",
  "prediction.gpkg": "Cells, users and coverage, for QGIS",
  "coverage.geojson": "The covered areas",
  "sites.csv": "The sites, with their results",
  "users.csv": "The users, with their results",
  "signal.tif": "The signal, as a GeoTIFF",
  "rsrp.tif": "The RSRP, as a GeoTIFF",
  "sinr.tif": "The SINR, as a GeoTIFF",
  "rate.tif": "The rate, as a GeoTIFF",
  "server.tif": "The best server, as a GeoTIFF",
};

export function exportButton() {
  const { comparison, view } = store;
  const variant = comparison?.sides[comparison.shown] ?? CURRENT.number;
  return h(
    "button.primary",
    { type: "button", id: "export", disabled: !comparison && !view.answer, onclick: () => exportResult(variant) },
    icon("export"),
    h("span", {}, comparison ? `Export “${comparison.names[comparison.shown]}”` : "Export"),
  );
}

/** @param {number} variant */
async function exportResult(variant) {
  const done = await inTurn(() => call("export", { variant }), { busy: "Writing the report" });
  if (!done) return;
  h("a", { href: "export.zip", download: done.archive }).click();
  const dialog = /** @type {HTMLDialogElement} */ (part("exported"));
  const link = (/** @type {string} */ file) => {
    const opening = file.endsWith(".html") ? { target: "_blank" } : { download: file };
    const href = `export/${encodeURIComponent(file)}`;
    return h("li", {}, h("a", { href, ...opening }, file), h("span", {}, KNOWN[file]));
  };
  const files = new Set([...Object.keys(KNOWN).filter((file) => done.files.includes(file)), ...done.files]);
  patch(
    dialog,
    h(
      "header",
      {},
      h("h2", { id: "exported-title" }, `Exported: ${done.result}`),
      iconButton("close", "Close", { onclick: () => dialog.close() }),
    ),
    h("p", {}, `${done.archive} is in your downloads. The same files are in `, h("code", {}, done.folder), "."),
    done.others.length > 0 && h("p", {}, `Kept there too, and not in the zip: ${done.others.join(", ")}.`),
    h("ul.rows", {}, [...files].map(link)),
    done.command && [h("h3", {}, "The same from the command line"), command(done.command)],
  );
  dialog.showModal();
}
