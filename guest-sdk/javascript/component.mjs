// The `guest` interface over the exports of plugin.mjs. Only jco imports this.

// @ts-expect-error: the host provides this module.
import { facts, log, past } from "scruple:plugin/agent@0.1.0";
// @ts-expect-error: the author provides this module.
import * as plugin from "../plugin.mjs";
import { ANY, Effect, internal } from "./index.mjs";
import { checked, decode, encode, parseJson } from "./values.mjs";

/** @import { Context, Pattern } from "./index.mjs" */
/** @import { Wire } from "./values.mjs" */

const functions = Object.entries(plugin).flatMap(([name, body]) => {
  const mark = internal.marks.get(body);
  return mark ? [{ name, body, inputs: Math.max(body.length - 1, 0), ...mark }] : [];
});

/** @type {(name: string, matching: Pattern) => unknown} */
const pattern = (name, matching) => ({ name, args: matching.map((arg) => (arg === ANY ? undefined : encode(arg))) });

/** @type {Context} */
const context = {
  settings: undefined,
  agent: {
    facts: (name, matching) => facts(pattern(name, matching)).map((/** @type {Wire[]} */ row) => row.map(decode)),
    past(name, matching, limit) {
      if (!(limit >= 0)) throw new RangeError("`past` needs a limit of 0 or more");
      /** @type {{args: Wire[], at: bigint}[]} */
      const found = past(pattern(name, matching), Math.min(limit, 2 ** 32 - 1));
      return found.map(({ args, at }) => ({ args: args.map(decode), at: decode({ tag: "time", val: at }) }));
    },
  },
};

/** @param {any} answer */
function verdict(answer) {
  // A forgotten `return`, or a promise, must be an error and not a quiet yes or no.
  const { holds, reason } = typeof answer === "boolean" ? { holds: answer, reason: undefined } : (answer ?? {});
  if (typeof holds !== "boolean") throw new TypeError("a predicate must give a boolean or {holds, reason}");
  return { holds, reason: reason == null ? undefined : String(reason) };
}

/** @param {unknown} values */
function row(values) {
  if (!Array.isArray(values)) throw new TypeError("a row must be an array");
  return Array.from(values, encode);
}

/** @param {unknown} asked */
function effect(asked) {
  if (!(asked instanceof Effect)) throw new TypeError("a repair must give effects");
  const { kind, name, args, duration } = asked;
  switch (kind) {
    case "act":
      return { tag: "act", val: { name, args: row(args) } };
    case "assert":
      return { tag: "assert-fact", val: { name, args: row(args) } };
    case "retract":
      return { tag: "retract-facts", val: pattern(name, args) };
    case "block":
      return { tag: "block", val: { actions: pattern(name, args), nanoseconds: duration && checked(duration.nanos) } };
  }
}

/**
 * The bindings take a thrown string for the call's error, and trap on anything else.
 * @type {(convert: (result: any) => unknown) => (index: number, args: Wire[]) => unknown}
 */
const calling = (convert) => (index, args) => {
  try {
    return convert(functions[index].body(context, ...args.map(decode)));
  } catch (error) {
    throw String(error);
  }
};

export const guest = {
  /** @param {string} settings */
  configure(settings) {
    internal.log = log;
    try {
      const table = parseJson(settings);
      const [key] = Object.keys(table);
      if ("configure" in plugin) context.settings = Reflect.get(plugin, "configure")(table);
      else if (key !== undefined) throw new Error(`the plugin takes none, but was given \`${key}\``);
    } catch (error) {
      throw `bad settings: ${error instanceof Error ? error.message : error}`;
    }
  },
  describe: () => functions,
  holds: calling(verdict),
  evaluate: calling((rows) => [...rows].map(row)),
  repair: calling((effects) => [...effects].map(effect)),
};
