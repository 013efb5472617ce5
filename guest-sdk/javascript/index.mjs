// Write Scruple plugins as ordinary functions.
//
// Export them from plugin.mjs, marked with `predicate`, `evaluator` or `repair`. Each takes a context and then its
// inputs. The marks change nothing else, so a test calls the functions with a `FakeAgent` in the context.

/**
 * A value of the rules. An integer is a `number` where that is exact, and a `bigint` beyond.
 * @typedef {null | boolean | number | bigint | string | Time | Duration | unknown[] | Record<string, unknown>} Value
 */
/** @typedef {(Value | typeof ANY)[]} Pattern */
/** @typedef {{args: any[], at: Time}} Occurrence A recorded event or action. */
/** @typedef {boolean | {holds: boolean, reason?: string}} Verdict */
/**
 * The agent that a call is about. Reading a name that is not among the plugin's `reads` fails the call.
 * @typedef {object} Agent
 * @property {(name: string, matching: Pattern) => any[][]} facts The facts that match, each as a whole row.
 * @property {(name: string, matching: Pattern, limit: number) => Occurrence[]} past The newest that match, newest first.
 */
/** @typedef {{agent: Agent, settings: any}} Context `settings` is what the plugin's `configure` export returned. */
/** @typedef {{kind: "predicate" | "evaluator" | "repair", doc: string, outputs: number}} Mark */

/** Stands for any one argument in a pattern, as `_` does in rules. */
export const ANY = Symbol("ANY");

/** A length of time, which may be negative. */
export class Duration {
  /** @param {bigint | number} nanos */
  constructor(nanos) {
    /** @readonly */
    this.nanos = BigInt(nanos);
  }
}

/** A moment on the agent's clock. A plugin has no clock of its own: a rule passes it `now`. */
export class Time {
  /** @param {bigint | number} nanos */
  constructor(nanos) {
    /** @readonly */
    this.nanos = BigInt(nanos);
  }

  /** @param {Duration} duration */
  plus(duration) {
    return new Time(this.nanos + duration.nanos);
  }

  /** @param {Time} earlier */
  since(earlier) {
    return new Duration(this.nanos - earlier.nanos);
  }
}

/** One change that a repair asks for. Its name must be among the plugin's `effects` in the manifest. */
export class Effect {
  /**
   * @private
   * @param {"act" | "assert" | "retract" | "block"} kind
   * @param {string} name
   * @param {Pattern} args
   * @param {Duration} [duration]
   */
  constructor(kind, name, args, duration) {
    this.kind = kind;
    this.name = name;
    this.args = args;
    this.duration = duration;
  }

  /**
   * Attempts an action, as `do` does. It still has to pass the gate.
   * @type {(name: string, args: Value[]) => Effect}
   */
  static act = (name, args) => new Effect("act", name, args);

  /**
   * Asserts a fact.
   * @type {(name: string, args: Value[]) => Effect}
   */
  static assert = (name, args) => new Effect("assert", name, args);

  /**
   * Retracts the facts that match.
   * @type {(name: string, matching: Pattern) => Effect}
   */
  static retract = (name, matching) => new Effect("retract", name, matching);

  /**
   * Blocks the actions that match, for a time or else while the violation lasts.
   * @type {(name: string, matching: Pattern, duration?: Duration) => Effect}
   */
  static block = (name, matching, duration) => new Effect("block", name, matching, duration);
}

/** An agent for native tests. Every name may be read. */
export class FakeAgent {
  /** @type {{name: string, args: Value[]}[]} */
  #facts = [];
  /** @type {{name: string, args: Value[], at: Time}[]} */
  #events = [];

  /**
   * Adds a fact.
   * @param {string} name
   * @param {Value[]} args
   */
  withFact(name, args) {
    this.#facts.push({ name, args });
    return this;
  }

  /**
   * Adds an event or action to the past.
   * @param {string} name
   * @param {Value[]} args
   * @param {Time} at
   */
  withEvent(name, args, at) {
    this.#events.unshift({ name, args, at });
    return this;
  }

  /** @type {Agent["facts"]} */
  facts(name, matching) {
    return this.#facts.filter((fact) => matches(fact, name, matching)).map((fact) => fact.args);
  }

  /** @type {Agent["past"]} */
  past(name, matching, limit) {
    const events = this.#events.filter((event) => matches(event, name, matching));
    events.sort((a, b) => Number(b.at.nanos - a.at.nanos));
    return events.slice(0, limit).map(({ args, at }) => ({ args, at }));
  }
}

/** @type {(atom: {name: string, args: Value[]}, name: string, matching: Pattern) => boolean} */
function matches(atom, name, matching) {
  if (atom.name !== name) return false;
  if (atom.args.length < matching.length) {
    throw new Error(`\`${name}\` has ${atom.args.length} arguments, not ${matching.length}`);
  }
  return matching.every((wanted, index) => wanted === ANY || fits(atom.args[index], wanted, false));
}

/**
 * As in rules, a record matches any record that has its fields, except inside a list.
 * @type {(value: any, wanted: any, exact: boolean) => boolean}
 */
function fits(value, wanted, exact) {
  if ([value, wanted].every((side) => typeof side === "number" || typeof side === "bigint")) return value == wanted;
  if ([value, wanted].some((side) => typeof side !== "object" || side === null)) return value === wanted;
  const [keys, whole] = [Object.keys(wanted), exact || Array.isArray(wanted)];
  return (
    Object.getPrototypeOf(value) === Object.getPrototypeOf(wanted) &&
    (!whole || Object.keys(value).length === keys.length) &&
    keys.every((key) => Object.hasOwn(value, key) && fits(value[key], wanted[key], whole))
  );
}

/** What this module shares with the component. Not part of the API. */
export const internal = {
  /** @type {Map<unknown, Mark>} */
  marks: new Map(),
  /** @type {(message: string) => void} */
  log: (message) => console.error(message),
};

/**
 * Marks a function that gives yes or no, perhaps with a reason.
 * @template {(context: Context, ...inputs: any[]) => Verdict} F
 * @param {string} doc
 * @param {F} body
 */
export function predicate(doc, body) {
  internal.marks.set(body, { kind: "predicate", doc, outputs: 0 });
  return body;
}

/**
 * Marks a function that returns or yields rows, each an array of `outputs` values.
 * @template {(context: Context, ...inputs: any[]) => Iterable<Value[]>} F
 * @param {string} doc
 * @param {{outputs: number}} shape
 * @param {F} body
 */
export function evaluator(doc, { outputs }, body) {
  internal.marks.set(body, { kind: "evaluator", doc, outputs });
  return body;
}

/**
 * Marks a function that returns or yields effects.
 * @template {(context: Context, ...inputs: any[]) => Iterable<Effect>} F
 * @param {string} doc
 * @param {F} body
 */
export function repair(doc, body) {
  internal.marks.set(body, { kind: "repair", doc, outputs: 0 });
  return body;
}

/**
 * Writes a line to the host's log, or in a native test to standard error.
 * @param {string} message
 */
export function log(message) {
  internal.log(String(message));
}
