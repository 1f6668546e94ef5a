// What the page knows, and its line to the server. The project itself lives on the server.

const RETRY_MS = 1500;

/**
 * `View`, `Catalogue` and the other types that no file here declares are those of planner/app/view.py.
 *
 * @typedef {object} Store
 * @property {View} view The project and its solve. Nothing is drawn before this and the catalogue are there.
 * @property {Catalogue} catalogue
 * @property {"data" | "plan" | "variants"} [tab]
 * @property {string | null} [tool] This is "site", "link", or the kind of shape that is being drawn.
 * @property {Chosen | null} [chosen] The card is about this.
 * @property {Picked | null} [picked] The scene on the map says this about it, if it has it.
 * @property {number[] | null} [sides] The variants with these numbers are compared.
 * @property {Compared | null} [comparison]
 * @property {number | null} [doomed] This variant is deleted by one more click.
 * @property {Record<string, string>} errors Each refusal is under the id of the field that caused it.
 * @property {string | null} [notice]
 * @property {string | null} [busy]
 * @property {boolean} [isOffline]
 * @property {boolean} [isDropping]
 * @property {boolean} [hasDropped] Files were dropped, and the user has not changed the tab since.
 * @property {boolean} [isGeographic]
 * @property {boolean} showsChanges
 * @property {boolean} [showsStreets]
 * @property {boolean} [showsCells]
 *
 * @typedef {{kind: Picked["kind"], id: string, body?: HTMLElement, result?: string | null}} Subject
 * @typedef {Subject | {kind: "shape", number: number}} Chosen
 * @typedef {Comparison & {sides: number[], names: string[], scenes: (Scene | null)[], shown: number}} Compared
 * @typedef {TableDescription & {keys: string[]}} ReadTable
 *
 * @typedef {{
 *   edit: {number: number, added: string[]},
 *   site: SiteCard | Proposal,
 *   user: string[],
 *   link: LinkCard,
 *   cells: Cells,
 *   files: Record<string, {layers: string[], tables: ReadTable[]}>,
 *   compare: Comparison,
 *   export: Exported,
 * } & Record<"add-files" | "keep-variant" | "delete-variant" | "solve" | "stop", null>} Replies
 */

export const store = /** @type {Store} */ ({ errors: {}, showsChanges: true });

/** @type {(() => void)[]} */
const listeners = [];

export const onChange = (/** @type {() => void} */ listener) => listeners.push(listener);

/** @param {Partial<Store>} changes */
export function change(changes = {}) {
  Object.assign(store, changes);
  for (const listener of listeners) listener();
}

/** @param {string} path @param {RequestInit} [options] */
async function request(path, options) {
  const response = await fetch(`api/${path}`, options).catch(() => {
    throw new Error("The workbench does not answer, so that was not done.");
  });
  if (response.ok) return response.json();
  const { error } = await response.json().catch(() => ({}));
  throw new Error(error ?? "The workbench could not do that. Its terminal may say why.");
}

/** @type {() => Promise<Catalogue>} */
export const getCatalogue = () => request("catalogue");

/** With a version, it waits for a later one. @type {(after?: number) => Promise<View>} */
export const getView = (after) => request(`view?after=${after ?? ""}`);

/** The map of a result, or with none that of the files. @type {(result?: string) => Promise<Scene | null>} */
export const getScene = (result) => request(result ? `scene?result=${encodeURIComponent(result)}` : "scene");

/** @type {<Name extends keyof Replies>(name: Name, body?: object) => Promise<Replies[Name]>} */
export const call = (name, body = {}) => request(name, { method: "POST", body: JSON.stringify(body) });

/** @type {Promise<unknown>} */
let queue = Promise.resolve();

/**
 * Does some work after all that was asked for before it. A refusal shows at `field`, or else as a
 * notice, and the result is then undefined.
 * @template Result
 * @param {() => Promise<Result>} work @param {{field?: string, busy?: string}} options
 */
export function inTurn(work, { field, busy } = {}) {
  const done = queue.then(async () => {
    change({ busy, notice: null });
    try {
      const result = await work();
      change({ busy: null, errors: {} });
      return result;
    } catch (error) {
      const { message } = /** @type {Error} */ (error);
      change({ busy: null, ...(field ? { errors: { [field]: message } } : { notice: message }) });
    }
  });
  queue = done;
  return done;
}

/** @param {string} op @param {object} [details] @param {string} [field] */
export const edit = (op, details, field) => inTurn(() => call("edit", { op, ...details }), { field });

/** @param {File[]} files */
export function addFiles(files) {
  const batch = crypto.randomUUID();
  const send = async () => {
    const { question } = await getView();
    for (const file of files) {
      await request(`uploads/${batch}?name=${encodeURIComponent(file.name)}`, { method: "PUT", body: file });
    }
    await call("add-files", { batch });
    const after = await getView();
    const isAsked = after.question && after.question !== question && after.isEditable;
    change({ tab: isAsked ? "plan" : "data", hasDropped: true, sides: null });
    document.querySelector(".sheet")?.scrollTo(0, 0);
  };
  return inTurn(send, { busy: "Reading your files" });
}

/**
 * `prepare` loads whatever goes with a view, so that the map and the panel change together.
 * @param {(view: View) => Promise<void>} prepare
 */
export async function follow(prepare) {
  for (;;) {
    const view = await getView(store.isOffline ? undefined : store.view?.version).catch(() => null);
    if (view) await prepare(view).catch(console.error);
    change(view ? { view, isOffline: false } : { isOffline: true });
    if (!view) await new Promise((resume) => setTimeout(resume, RETRY_MS));
  }
}
