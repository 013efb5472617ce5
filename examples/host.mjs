// Drives `scruple run` through its pipes. Further arguments, such as `--state FILE`, go to that command.

import { spawn } from "node:child_process";
import { randomUUID } from "node:crypto";
import { createInterface } from "node:readline";
import { fileURLToPath } from "node:url";

/**
 * @typedef {object} Output
 * @property {string} kind
 * @property {string} [input] The id of the input whose answer this line ends.
 * @property {number} [id]
 * @property {boolean} [repair]
 * @property {string} [action]
 * @property {unknown[]} [args]
 * @property {string} [why]
 */

const policy = fileURLToPath(new URL("pay.rules", import.meta.url));
const child = spawn("scruple", ["run", policy, "--clock", "inputs", ...process.argv.slice(2)], {
  stdio: ["pipe", "pipe", "inherit"],
});
child.on("exit", (status) => (process.exitCode = status ?? 1));
const lines = createInterface({ input: child.stdout })[Symbol.asyncIterator]();

/**
 * @param {object} message
 * @returns {void}
 */
function send(message) {
  child.stdin.write(`${JSON.stringify(message)}\n`);
}

/**
 * Sends an input, carries out the repairs that come, and returns the outputs. Await each call before the next.
 * @param {object} message
 * @returns {Promise<Output[]>}
 */
async function submit(message) {
  const id = randomUUID();
  send({ ...message, id });
  /** @type {Output[]} */
  const outputs = [];
  for (let line = await lines.next(); !line.done; line = await lines.next()) {
    /** @type {Output} */
    const output = JSON.parse(line.value);
    if (output.input === id) {
      if (output.kind === "error") throw new Error(output.why);
      return outputs;
    }
    outputs.push(output);
    if (output.kind === "do") {
      console.log("repair:", output.action, ...(output.args ?? []));
      if (output.id) send({ ack: output.id });
    }
  }
  throw new Error("scruple has stopped");
}

for (const [invoice, amount] of Object.entries({ "A-1": 60, "A-2": 70, "A-3": 30 })) {
  const outputs = await submit({ attempt: "pay", args: [invoice, amount] });
  const decision = outputs.find(({ kind, repair }) => kind === "allowed" || (kind === "denied" && !repair));
  console.log(decision?.kind === "allowed" ? `paid ${amount} for ${invoice}` : `denied: ${decision?.why}`);
}
await submit({ time: 60, event: "receipt", args: ["A-1"] });
await submit({ time: 3600 });
child.stdin.end();
