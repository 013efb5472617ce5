// The conformance plugin in JavaScript: the project of `scruple plugin new`, as starter.mjs, and these functions.

import { ANY, Duration, Effect, evaluator, log, predicate, repair } from "./scruple-guest/index.mjs";

export * from "./starter.mjs";

export const fails = predicate("", (_, how) => {
  if (how === "error") throw new Error("asked to fail");
  // This cannot be turned into text, so it escapes the helper.
  if (how === "crash") throw Object.create(null);
  return false;
});

export const says = predicate("", (_, text) => {
  log(text);
  return true;
});

export const echo = evaluator("", { outputs: 1 }, (_, value) => [[value]]);

export const successor = evaluator("", { outputs: 1 }, (_, n) => [[BigInt(n) + 1n]]);

export const later = evaluator("", { outputs: 2 }, (_, time, duration) => [
  [time.plus(duration), new Duration(-duration.nanos)],
]);

export const divisors = evaluator("", { outputs: 2 }, function* (_, n) {
  for (let a = 2; a < n; a++) if (n % a === 0) yield [a, n / a];
});

export const lookup = evaluator("", { outputs: 1 }, ({ agent }, name, key) =>
  agent.facts(name, [key, ANY]).map(([, value]) => [value]),
);

export const recent = evaluator("", { outputs: 2 }, ({ agent }, limit) =>
  agent.past("ping", [ANY], limit).map(({ args, at }) => [args[0], at]),
);

export const ration = repair("", (_, item, pause) => [
  Effect.retract("stock", [item, ANY]),
  Effect.assert("ordered", [item]),
  Effect.block("take", [item], pause),
  Effect.block("sell", [ANY]),
]);
