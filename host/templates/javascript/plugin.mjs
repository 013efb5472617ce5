// A Scruple plugin. `scruple plugin build` makes plugin.wasm from it, and `node --test` tests it.

import { ANY, Effect, evaluator, predicate, repair } from "./scruple-guest/index.mjs";

/** @param {Record<string, unknown>} settings */
export function configure({ threshold }) {
  if (typeof threshold !== "number") throw new Error("`threshold` must be a number");
  return { threshold };
}

export const over = predicate("Whether a number is over the threshold.", ({ settings }, /** @type {unknown} */ x) => {
  if (typeof x !== "number" && typeof x !== "bigint") throw new TypeError("expected a number");
  return x > settings.threshold && { holds: true, reason: "it is over the threshold" };
});

export const left = evaluator("How much of an item is in stock.", { outputs: 1 }, ({ agent }, item) =>
  agent.facts("stock", [item, ANY]).map(([, amount]) => [amount]),
);

export const restock = repair("Orders more of an item.", (_, item) => [Effect.act("order", [item, 10])]);
