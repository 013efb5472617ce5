import assert from "node:assert/strict";
import test from "node:test";

import { left, over, restock } from "./plugin.mjs";
import { Effect, FakeAgent } from "./scruple-guest/index.mjs";

const agent = new FakeAgent().withFact("stock", ["water", 6]).withFact("stock", ["oil", 2]);
const context = { agent, settings: { threshold: 5 } };

test("over", () => assert.deepEqual([over(context, 6).holds, over(context, 5)], [true, false]));
test("left", () => assert.deepEqual(left(context, "oil"), [[2]]));
test("restock", () => assert.deepEqual(restock(context, "oil"), [Effect.act("order", ["oil", 10])]));
