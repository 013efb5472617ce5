// Values as they cross to and from the host. `JSON.parse` and `JSON.stringify` alone would round or refuse large integers.

import { ANY, Duration, Time } from "./index.mjs";

/** @typedef {{tag: string, val?: any}} Wire */

/** @param {bigint} integer */
const fits64 = (integer) => BigInt.asIntN(64, integer) === integer;

/** @param {bigint} integer */
export function checked(integer) {
  if (!fits64(integer)) throw new RangeError(`${integer} is not a 64-bit integer`);
  return integer;
}

/** @param {bigint} integer */
const narrow = (integer) => (Number.isSafeInteger(Number(integer)) ? Number(integer) : integer);

/** @type {(text: string) => any} */
export function parseJson(text) {
  if (!/\d{16}/.test(text)) return JSON.parse(text);
  const tokens = text.match(/"[^"\\]*(?:\\.[^"\\]*)*"|[[\]{}]|[^\s,:"[\]{}]+/g) ?? [];
  let next = 0;
  /** @type {() => any} */
  const read = () => {
    const token = tokens[next++];
    if (token === "[" || token === "{") {
      const items = [];
      while (tokens[next] !== "]" && tokens[next] !== "}") items.push(token === "[" ? read() : [read(), read()]);
      next++;
      return token === "[" ? items : Object.fromEntries(items);
    }
    return /^-?\d+$/.test(token) && fits64(BigInt(token)) ? narrow(BigInt(token)) : JSON.parse(token);
  };
  return read();
}

/** @type {(value: unknown) => string} */
function toJson(value) {
  if (value === ANY) throw new TypeError("`ANY` can only stand for a whole argument of a pattern");
  if (typeof value === "bigint") return String(checked(value));
  if (value instanceof Time || value instanceof Duration) return String(Number(value.nanos) / 1e9);
  if (Array.isArray(value)) return `[${Array.from(value, toJson).join()}]`;
  if (value === null || typeof value === "string" || typeof value === "boolean" || Number.isFinite(value)) {
    return JSON.stringify(value);
  }
  if (typeof value === "object" && [Object.prototype, null].includes(Object.getPrototypeOf(value))) {
    return `{${Object.entries(value).map(([name, field]) => `${JSON.stringify(name)}:${toJson(field)}`)}}`;
  }
  throw new TypeError(`rules have no value like ${String(value)}`);
}

/** @type {(wire: Wire) => any} */
export function decode({ tag, val }) {
  switch (tag) {
    case "null":
      return null;
    case "integer":
      return narrow(BigInt.asIntN(64, val));
    case "time":
      return new Time(BigInt.asIntN(64, val));
    case "duration":
      return new Duration(BigInt.asIntN(64, val));
    case "json":
      return parseJson(val);
    default:
      return val;
  }
}

/** @type {(value: unknown) => Wire} */
export function encode(value) {
  switch (typeof value) {
    case "boolean":
      return { tag: "boolean", val: value };
    case "string":
      return { tag: "text", val: value };
    case "bigint":
      return { tag: "integer", val: checked(value) };
    case "number":
      return Number.isSafeInteger(value) ? { tag: "integer", val: BigInt(value) } : { tag: "real", val: value };
  }
  if (value === null) return { tag: "null" };
  if (value instanceof Time) return { tag: "time", val: checked(value.nanos) };
  if (value instanceof Duration) return { tag: "duration", val: checked(value.nanos) };
  return { tag: "json", val: toJson(value) };
}
