// Drives the dashboard of a real testnet in headless Chromium. Set SCREENSHOTS to a directory to keep pictures.
import assert from "node:assert/strict";
import { execFileSync, spawn, spawnSync } from "node:child_process";
import { once } from "node:events";
import { existsSync, mkdtempSync, readFileSync, rmSync, writeFileSync } from "node:fs";
import { createServer } from "node:http";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { after, before, test } from "node:test";
import { setTimeout as sleep } from "node:timers/promises";
import { fileURLToPath, pathToFileURL } from "node:url";
import { chromium } from "playwright-core";

const PATIENCE = 120_000;
const oort = fileURLToPath(new URL("../../bin/oort", import.meta.url));
const dir = mkdtempSync(join(tmpdir(), "oort-dashboard-"));
const requested = [], errors = [];
let supervisor, manifest, browser, page;

const health = (text) => page.locator("#health", { hasText: text }).waitFor();
const height = async () => Number((await page.locator("#blocks td").first().textContent()).replaceAll(",", ""));

async function until(holds) {
  for (const deadline = Date.now() + PATIENCE; !(await holds()); await sleep(100)) assert.ok(Date.now() < deadline, `waiting for ${holds}`);
}

// picture lets the charts fill for some seconds first.
async function picture(name, seconds, shown = page, fullPage = false) {
  if (!process.env.SCREENSHOTS) return;
  await sleep(seconds * 1000);
  await shown.screenshot({ fullPage, path: join(process.env.SCREENSHOTS, `${name}.png`) });
}

// offScreen lists those of the elements that a reader would have to scroll sideways for.
const offScreen = (shown, selector) => shown.$$eval(selector, (all) => all.filter((element) => {
  const { left, right } = element.getBoundingClientRect();
  return left < 0 || right > innerWidth;
}).map((element) => element.outerHTML));

const WIDTHS = [1280, 375];

before(async () => {
  supervisor = spawn(oort, ["testnet", "up", "--all-faults", "--dir", join(dir, "net"), "--set", "rpc.timeout_broadcast_tx_commit=2m"], { stdio: ["ignore", "ignore", "inherit"] });
  await until(() => existsSync(join(dir, "net", "testnet.json")));
  manifest = JSON.parse(readFileSync(join(dir, "net", "testnet.json")));

  browser = await chromium.launch({
    executablePath: process.env.CHROMIUM ?? execFileSync("sh", ["-c", "command -v chromium || command -v google-chrome"]).toString().trim(),
    args: ["--disable-gpu", "--disable-quic", "--disable-background-networking", "--disable-component-update"],
  });
  page = await browser.newPage({ viewport: { width: 1280, height: 860 }, deviceScaleFactor: 1.5 });
  page.setDefaultTimeout(PATIENCE);
  page.on("request", (request) => requested.push(request.url()));
  page.on("pageerror", (error) => errors.push(error));
  await page.goto(manifest.dashboard);
  await health("Committing");
  await page.click("#load");
});

after(async () => {
  await browser?.close();
  if (supervisor.kill("SIGINT")) await once(supervisor, "exit");
  rmSync(dir, { recursive: true });
});

test("shows blocks with their proposals", async () => {
  await health("Committing");
  await page.locator("#blocks tr", { hasText: "round 0" }).first().locator(".chip.lead").waitFor();
  assert.equal(await page.locator("#graph .node").count(), 4);
  await picture("healthy", 25);
});

test("the load's switch brings transactions", async () => {
  await page.locator("#load[aria-pressed=true]").waitFor();
  await until(async () => Number(await page.locator("#tx-rate").textContent()) > 0);
});

test("a partition stalls the chain, and healing restarts it", async () => {
  await page.click("#partition");
  await health("Stalled");
  await page.locator("#stall li", { hasText: /node0.*waiting for.* from node/ }).first().waitFor();
  assert.equal(await page.locator("#graph .link.cut").count(), 4);
  await picture("stalled", 2);
  const stalledAt = await height();
  await page.click("#heal");
  await health("Committing");
  await until(async () => (await height()) > stalledAt + 2);
  await picture("healed", 15);
});

test("a killed validator's proposal is left out", async () => {
  await page.click("#kill-3");
  await page.locator("#nodes .killed").waitFor();
  await page.locator('#blocks tr:first-child .chip[title="node3: left out"]').waitFor();
  await picture("killed", 8);
  await page.click("#kill-3");
  await page.locator('#blocks .chip[title^="node3: chosen"]').first().waitFor();
});

test("each outage has a button, which also ends it", async () => {
  for (const kind of ["moving", "proposer"]) {
    await page.click(`#outage-${kind}`);
    await page.locator(`#outage-${kind}[aria-pressed=true]`).waitFor();
    await page.locator("#nodes .fault", { hasText: "held back" }).waitFor();
    const from = await height();
    await until(async () => (await height()) > from + 2);
  }
  await picture("outage", 5);
  await page.click("#outage-proposer");
  await page.locator("#nodes .fault").waitFor({ state: "detached" });
});

test("faults of disks, clocks and honesty show, and every control fits a phone", async () => {
  for (const width of WIDTHS) {
    const shown = await browser.newPage({ viewport: { width, height: 790 } });
    shown.on("pageerror", (error) => errors.push(error));
    await shown.goto(manifest.dashboard);
    await shown.click("summary");
    for (const [verb, rest, label] of [["slow-disk", "20ms 0", "disk +20ms"], ["clock-ahead", "2s 1", "clock 2s ahead"], ["hostile", "late 2", "hostile: late"]]) {
      await shown.locator("#verbs button", { hasText: new RegExp(`^${verb} `) }).click();
      await shown.keyboard.type(`${rest}\n`);
      await shown.locator("#nodes .fault", { hasText: label }).waitFor();
    }
    assert.deepEqual(await offScreen(shown, "button, input, select, td, dd, #health"), []);
    await shown.click("summary");
    await picture(`faults-${width}`, 1, shown, true);
    await shown.close();
    for (const repair of ["slow-disk 0s 0", "clock-ahead 0s 1", "honest 2"]) execFileSync(oort, ["testnet", ...repair.split(" "), "--dir", join(dir, "net")]);
    await page.locator("#nodes .fault").first().waitFor({ state: "detached" });
  }
});

test("a failed report shows its faults and its failure at both widths", async () => {
  const scenario = join(dir, "faults.toml"), out = join(dir, "chaos");
  writeFileSync(scenario, `validators = 1\nsteps = ["slow-disk 10ms 0", "clock-ahead 1s 0", "wait 1s", "power-cut 0", "wait 1s"]`);
  const run = spawnSync(oort, ["chaos", scenario, "--dir", out, "--check-cmd", `echo ${"long".repeat(50)}; false`]);
  assert.equal(run.status, 1, `${run.stdout}${run.stderr}`);
  for (const width of WIDTHS) {
    const shown = await browser.newPage({ viewport: { width, height: 790 } });
    await shown.goto(pathToFileURL(join(out, "report.html")).href);
    await shown.locator(".checks pre", { hasText: "longlong" }).waitFor();
    assert.deepEqual((await shown.locator(".step").allTextContents()).slice(0, 2), ["slow-disk 10ms 0; clock-ahead 1s 0", "power-cut 0"]);
    assert.deepEqual(await offScreen(shown, "pre, td, h1, h2, .badge"), []);
    await picture(`report-${width}`, 0, shown, true);
    await shown.close();
  }
});

test("a transaction commits, and its text stays text", async () => {
  const markup = "<img src=x id=injected>";
  for (const [tx, answer] of [[`name=${markup}`, "Committed in block"], ["get:1:name", markup]]) {
    await page.fill("#tx", tx);
    await page.click("#send");
    await page.locator("#tx-result", { hasText: answer }).waitFor();
  }
  await page.fill("#fault", "kill 9");
  await page.press("#fault", "Enter");
  await page.locator("#fault-result", { hasText: "numbered 0 to 3" }).waitFor();
  assert.equal(await page.locator("#injected").count(), 0);
});

test("a page of another origin cannot use the controls", async () => {
  const other = createServer((_, response) => response.end("another page")).listen(0, "127.0.0.1");
  await once(other, "listening");
  const visitor = await browser.newPage();
  await visitor.goto(`http://127.0.0.1:${other.address().port}`);
  const answer = visitor.waitForResponse("**/api/fault");
  await visitor.evaluate((url) => fetch(url, { method: "POST", mode: "no-cors", body: "kill 0" }).catch(() => {}), `${manifest.dashboard}/api/fault`);
  assert.equal((await answer).status(), 403);
  await visitor.close();
  other.close();
  assert.equal(JSON.parse(readFileSync(join(dir, "net", "testnet.json"))).nodes[0].state, "running");
});

test("nothing came from outside, and no script failed", () => {
  assert.deepEqual(requested.filter((url) => !url.startsWith(manifest.dashboard)), []);
  assert.deepEqual(errors, []);
});
