import assert from "node:assert/strict";
import test from "node:test";

import { ANY, FakeAgent, Time } from "./index.mjs";
import { encode } from "./values.mjs";

test("patterns match as in rules", () => {
  const agent = new FakeAgent().withFact("paid", [{ to: "ann", for: [1, 2] }, 1]);
  const patterns = [[{ to: "ann" }, 1n], [{ to: "bob" }, ANY], [{ for: [1] }], [ANY, true]];
  assert.deepEqual(patterns.map((pattern) => agent.facts("paid", pattern).length), [1, 0, 0, 0]);
  assert.throws(() => agent.facts("paid", [ANY, ANY, ANY]), /has 2 arguments/);
});

test("the past comes newest first", () => {
  const agent = new FakeAgent();
  [20, 10, 20, 5].forEach((at, n) => agent.withEvent("ping", [n], new Time(at)));
  assert.deepEqual(agent.past("ping", [ANY], 3).map((ping) => ping.args[0]), [2, 0, 1]);
});

test("what rules cannot hold is refused", () => {
  for (const value of [undefined, ANY, [NaN], { a: undefined }, new Map(), 2n ** 63n]) assert.throws(() => encode(value));
});
