// Keeps the comparison of `store.sides` up to date. It rests while another tab is open, since the
// panel there is of the current result.

import { part } from "./dom.js";
import { call, change, getScene, inTurn, store } from "./store.js";

export const CURRENT = { number: 0, name: "Current plan" };

/** What the comparison was last asked for. It is asked for once at a time. */
let loadedKey = "";
let isLoading = false;

/** This changes whenever either side may have. */
function key() {
  const { answer, sceneNumber, variants } = store.view;
  return JSON.stringify([store.sides, variants, store.sides?.includes(CURRENT.number) && [answer?.id, sceneNumber]]);
}

const awaitsResult = () => {
  const { answer, run } = store.view;
  return Boolean(store.sides?.includes(CURRENT.number)) && run.status === "solving" && answer?.job !== run.job;
};

export const isBehind = () => isLoading || awaitsResult();

/** @param {number[]} sides */
export function compare(sides) {
  loadedKey = "";
  change({ sides, comparison: null, chosen: null });
}

export function followComparison() {
  const { view, tab } = store;
  const all = [CURRENT, ...view.variants];
  const names = store.sides?.flatMap((side) => all.find(({ number }) => number === side)?.name ?? []) ?? [];
  if (names.length < 2) store.sides = null;
  if (!store.sides || tab !== "variants") {
    store.comparison = null;
    loadedKey = "";
  } else if (loadedKey !== key() && !isBehind()) load(store.sides, names);
}

/** @param {number[]} sides @param {string[]} names */
async function load(sides, names) {
  const [asked, isFirst] = [key(), !store.comparison];
  [loadedKey, isLoading] = [asked, true];
  const work = async () => {
    const found = await call("compare", { first: sides[0], second: sides[1] });
    return { ...found, scenes: await Promise.all(found.summaries.map(({ id }) => getScene(id))) };
  };
  const found = await (isFirst ? inTurn(work, { busy: "Comparing" }) : work().catch(() => null));
  isLoading = false;
  if (store.sides !== sides) return change();
  // A failure may only mean that a side has changed meanwhile.
  const notice = store.notice ?? "The comparison has ended, because one of its sides has no result.";
  if (!found) return change(asked === key() && !awaitsResult() ? { sides: null, notice } : {});
  change({ comparison: { ...found, sides, names, shown: store.comparison?.shown ?? 1 } });
  if (!isFirst) return;
  await new Promise(requestAnimationFrame);
  part("comparison")?.focus({ preventScroll: true });
  part("comparison")?.scrollIntoView({ block: "start" });
}
