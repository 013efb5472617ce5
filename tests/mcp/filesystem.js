// The official SDK's client and the official filesystem server, with the gate between them.
// usage: node filesystem.js SCRUPLE POLICY FOLDER, where POLICY is a copy of policies/filesystem and FOLDER is empty.

import assert from "node:assert/strict";
import { execFileSync } from "node:child_process";
import fs from "node:fs";
import { createRequire } from "node:module";
import path from "node:path";

const require = createRequire(`${process.env.SCRUPLE_NODE_MODULES}/`);
const { Client } = require("@modelcontextprotocol/sdk/client/index.js");
const { StdioClientTransport } = require("@modelcontextprotocol/sdk/client/stdio.js");

const [scruple, policy, folder] = process.argv.slice(2);
const server = [process.execPath, require.resolve("@modelcontextprotocol/server-filesystem/dist/index.js"), folder];
const [notes, fresh, secret, moved] = ["notes.md", "fresh.md", ".env", "moved"].map((name) => path.join(folder, name));
fs.writeFileSync(notes, "old");
fs.writeFileSync(secret, "secret");

const transport = new StdioClientTransport({ command: scruple, args: ["mcp", policy, "--", ...server], stderr: "pipe" });
const reloaded = new Promise((resolve) => {
  let log = "";
  transport.stderr.on("data", (/** @type {Buffer} */ data) => {
    process.stderr.write(data);
    log += data;
    if (log.includes("reloaded")) resolve(undefined);
  });
});
const client = new Client({ name: "test", version: "1" });
await client.connect(transport);

/** @type {(name: string, args: object, isError: boolean, text: RegExp) => Promise<void>} */
async function expect(name, args, isError, text) {
  const result = await client.callTool({ name, arguments: args });
  assert.match(result.content.map((/** @type {{text: string}} */ block) => block.text).join("\n"), text);
  assert.equal(result.isError ?? false, isError);
}

try {
  /** @type {{tools: {name: string}[]}} */
  const { tools } = await client.listTools();
  const started = path.join(policy, "started");
  execFileSync(scruple, ["init", started, "--from-mcp", "--", ...server]);
  execFileSync(scruple, ["check", started]);
  for (const written of [policy, started]) {
    const declared = fs.readFileSync(path.join(written, "policy.rules"), "utf8").match(/(?<=^action )\w+/gm);
    assert.deepEqual(declared?.sort(), tools.map((tool) => tool.name).sort());
  }

  await expect("list_allowed_directories", {}, false, /Allowed/);
  await expect("write_file", { path: notes, content: "new" }, true, /Denied by policy: read all of/);
  assert.equal(fs.readFileSync(notes, "utf8"), "old");
  await expect("read_text_file", { path: notes }, false, /^old$/);
  await expect("write_file", { path: notes, content: "new" }, false, /wrote/);
  await expect("read_text_file", { path: fresh }, true, /ENOENT/);
  await expect("write_file", { path: fresh, content: "fresh" }, false, /wrote/);
  await expect("read_text_file", { path: secret }, true, /is protected/);
  await expect("move_file", { source: secret, destination: moved }, true, /is protected/);
  await expect("read_text_file", { path: `${folder}/x/../notes.md` }, true, /without `\.\.`/);

  // The two writes so far count against the new limit, and what was read stays read.
  const rules = path.join(policy, "policy.rules");
  const stricter = fs.readFileSync(rules, "utf8").replace("minute = 20", "minute = 3");
  fs.writeFileSync(rules, `${stricter}\naction remind(text).\non write_file(_) then do remind("run the tests").\n`.replace(
    "rule known_tools", "rule reminders allow remind(_).\nrule known_tools"));
  await Promise.race([reloaded, new Promise((_, reject) => setTimeout(reject, 60_000, new Error("no reload")).unref())]);
  await expect("write_file", { path: notes, content: "newer" }, false, /wrote.*\nNote from the policy: remind \["run the tests"\]/);
  await expect("write_file", { path: notes, content: "newest" }, true, /too many changes/);
  assert.equal(fs.readFileSync(notes, "utf8"), "newer");

  // The policy's comments rely on this.
  fs.writeFileSync(rules, stricter.replace("minute = 3", "minute = 30"));
  let result;
  do {
    result = await client.callTool({ name: "move_file", arguments: { source: fresh, destination: notes } });
  } while (/too many changes/.test(result.content[0].text) && (await new Promise((go) => setTimeout(go, 50, true))));
  assert.match(result.content[0].text, /exists/);
  assert.deepEqual(fs.readdirSync(folder).sort(), [".env", "fresh.md", "notes.md"]);
} finally {
  await client.close();
}
