// What the page knows, and its line to the server. The project itself lives on the server.

const RETRY_MS = 1500;

export const store = {
  /** The server's view of the project, and of the solve. */
  view: null,
  catalogue: null,
  tab: null,
  /** The active drawing tool. */
  tool: null,
  /** What the card is about: a pick on the map, or `{kind: "shape", number}`. */
  chosen: null,
  comparison: null,
  /** Refusals, by the id of the field that caused them. */
  errors: {},
  notice: null,
  busy: null,
  isOffline: false,
  isDropping: false,
  showsChanges: true,
  showsStreets: false,
};

const listeners = [];

export const onChange = (listener) => listeners.push(listener);

export function change(changes = {}) {
  Object.assign(store, changes);
  for (const listener of listeners) listener();
}

export async function request(path, options) {
  const response = await fetch(`api/${path}`, options).catch(() => {
    throw new Error("The workbench does not answer, so that was not done.");
  });
  if (response.ok) return response.json();
  const { error } = await response.json().catch(() => ({}));
  throw new Error(error ?? "The workbench could not do that. Its terminal may say why.");
}

export const call = (name, body = {}) => request(name, { method: "POST", body: JSON.stringify(body) });

let queue = Promise.resolve();

/**
 * Does some work after all that was asked for before it. A refusal shows at `field`, or else as a
 * notice, and the result is then undefined.
 */
export function inTurn(work, { field, busy = null } = {}) {
  queue = queue.then(async () => {
    change({ busy, notice: null });
    try {
      const result = await work();
      change({ busy: null, errors: {} });
      return result ?? true;
    } catch ({ message }) {
      change({ busy: null, ...(field ? { errors: { [field]: message } } : { notice: message }) });
    }
  });
  return queue;
}

export const edit = (op, details, field) => inTurn(() => call("edit", { op, ...details }), { field });

export function addFiles(files) {
  const batch = crypto.randomUUID();
  const send = async () => {
    for (const file of files) {
      await request(`uploads/${batch}?name=${encodeURIComponent(file.name)}`, { method: "PUT", body: file });
    }
    await call("add-files", { batch });
    change({ tab: "data" });
  };
  return inTurn(send, { busy: "Reading your files" });
}

/** `prepare` loads whatever goes with a view, so that the map and the panel change together. */
export async function follow(prepare) {
  for (;;) {
    let view;
    try {
      view = await request(`view?after=${store.isOffline ? "" : store.view?.version}`);
      await prepare(view);
    } catch (error) {
      if (view) console.error(error);
      else {
        change({ isOffline: true });
        await new Promise((resume) => setTimeout(resume, RETRY_MS));
        continue;
      }
    }
    change({ view, isOffline: false });
  }
}
