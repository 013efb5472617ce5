// Drives the report in headless Chromium. The suite's `report` module runs this, and names the programs.
// With SCREENSHOT=docs/report.png it also renews the manual's picture.
import assert from "node:assert/strict";
import { spawnSync } from "node:child_process";
import { mkdtempSync, rmSync, writeFileSync } from "node:fs";
import { createRequire } from "node:module";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { after, test } from "node:test";
import { pathToFileURL } from "node:url";

const { chromium } = createRequire(`${process.env.SCRUPLE_NODE_MODULES}/`)("playwright-core");
const browser = await chromium.launch({ executablePath: process.env.CHROMIUM, args: ["--disable-gpu", "--disable-quic"] });
const scratch = mkdtempSync(join(tmpdir(), "scruple-report-"));
const faults = [];
after(async () => {
  await browser.close();
  rmSync(scratch, { recursive: true });
});

async function open(policy, trace, input) {
  const file = join(scratch, "report.html");
  const ran = spawnSync(process.env.SCRUPLE, ["replay", policy, trace, "--explain", "--only", "error", "--report", file], { input });
  assert.equal(ran.status, 1, String(ran.stderr));
  const page = await browser.newPage({ viewport: { width: 1280, height: 540 } });
  page.setDefaultTimeout(20_000);
  page.on("pageerror", (error) => faults.push(error.message));
  page.on("console", (message) => faults.push(message.text()));
  page.on("request", (request) => request.isNavigationRequest() || faults.push(request.url()));
  await page.goto(pathToFileURL(file).href);
  return page;
}

function sayings(inputs) {
  writeFileSync(join(scratch, "say.rules"), 'action say(text). rule hush deny say(Text) because "said {Text}".');
  const lines = inputs.map(([agent, text]) => JSON.stringify({ agent, attempt: "say", args: [text] }));
  return open(join(scratch, "say.rules"), "-", lines.join("\n"));
}

const rescue = () => open("policies/rescue", "policies/rescue/trace.jsonl");
const focused = (page) => page.evaluate(() => document.activeElement.title);

test("bars span their obligations, and a click explains", async () => {
  const page = await rescue();
  assert.equal(await page.locator(".bar").count(), 4);
  const bar = page.locator('.bar[data-kind="violated"]');
  const [left, width] = await bar.evaluate(({ style }) => [style.left, style.width].map(parseFloat));
  assert.deepEqual([left, width].map((percent) => Math.round(percent * 19.4)), [600 - 60, 1200]);
  await bar.click();
  assert.match(await page.innerText("#detail"), /nobody reached the market[^]*Open since: 600s \(line 8\)[^]*Proof/);
  if (process.env.SCREENSHOT) await page.screenshot({ path: process.env.SCREENSHOT });
});

test("each filter narrows the timelines", async () => {
  const page = await rescue();
  const shows = async (text) => assert.equal(await page.innerText("#matches"), text);
  await page.click('#rules button:text("fit_to_go")');
  await shows("2 entries of 1 agent");
  await page.fill("#text", "RIDGE");
  await shows("1 entry of 1 agent");
  await page.selectOption("#kind", "do");
  await shows("Nothing matches.");
  await page.click("#clear");
  await shows("9 entries of 1 agent");
  await page.fill("#agent", "nobody");
  await shows("Nothing matches.");
});

test("the keyboard reaches every mark and its explanation", async () => {
  const page = await rescue();
  await page.focus("#clear");
  await page.keyboard.press("Tab");
  for (const title of await page.locator(".agent button").evaluateAll((all) => all.map(({ title }) => title))) {
    assert.equal(await focused(page), title);
    await page.keyboard.press("ArrowRight");
  }
  for (const key of ["Home", "Enter", "e"]) await page.keyboard.press(key);
  assert.match(await page.innerText("#detail:focus"), /the helicopter is grounded/);
  await page.keyboard.press("Escape");
  assert.match(await focused(page), /^denied send/);
});

test("markup in a trace is shown as text", async () => {
  const markup = "</script><!--<b id=made>bold</b> &amp; @SCRIPT@";
  const page = await sayings([[markup, markup]]);
  await page.click(".mark");
  assert.equal(await page.innerText(".agent h2"), `Agent ${markup}`);
  assert.equal(await page.innerText(".why"), `said ${markup}`);
  assert.equal(await page.locator("#made").count(), 0);
});

test("a long trace with no times is drawn in order, a few agents at once", async () => {
  const page = await sayings(Array.from({ length: 21_000 }, (_, n) => [String(n % 30), n]));
  assert.match(await page.innerText("#notes"), /leave out the latest 1,000 denied/);
  assert.match(await page.innerText("#totals"), /21,000 denied/);
  assert.match(await page.locator(".axis").first().innerText(), /input order\s+line 1\s+line 20971/);
  assert.ok((await page.locator(".mark").count()) < 1000);
  assert.equal(await page.locator(".agent:has(.cut)").count(), 25);
  await page.click("#more");
  assert.equal(await page.locator(".agent").count(), 30);
});

test("no page failed, broke its content policy or asked for anything", () => assert.deepEqual(faults, []));
