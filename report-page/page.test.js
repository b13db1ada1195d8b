// Drives real reports in headless Chromium. RPLC names the binary; SCREENSHOTS, if set, a folder for pictures.

import assert from "node:assert/strict";
import { execFileSync, spawnSync } from "node:child_process";
import { mkdtempSync, rmSync, writeFileSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { after, test } from "node:test";
import { pathToFileURL } from "node:url";
import { chromium } from "playwright-core";

const rplc = process.env.RPLC ?? join(import.meta.dirname, "../target/debug/rplc");
const folder = mkdtempSync(join(tmpdir(), "rplc-page-"));
const browser = await chromium.launch({
  executablePath: execFileSync("which", ["chromium"], { encoding: "utf8" }).trim(),
  args: ["--disable-gpu", "--disable-quic", "--disable-background-networking", "--disable-component-update"],
});
after(async () => {
  await browser.close();
  rmSync(folder, { recursive: true });
});

/**
 * Verifies the programs, opens their report, and hands it to `use`. No script may fail, and nothing may be fetched.
 * @param {Record<string, string>} programs Text by file name.
 * @param {(page: import("playwright-core").Page) => Promise<void>} use
 */
async function withReport(programs, use) {
  const names = Object.keys(programs);
  for (const [name, text] of Object.entries(programs)) writeFileSync(join(folder, name), text);
  const report = join(mkdtempSync(join(folder, "report-")), "report.html");
  spawnSync(rplc, ["verify", ...names, "--report", report], { cwd: folder });
  const page = await browser.newPage({ viewport: { width: 1400, height: 850 } });
  /** @type {string[]} */
  const events = [];
  page.on("pageerror", (error) => events.push(error.message));
  page.on("request", (request) => events.push(request.url()));
  await page.goto(pathToFileURL(report).href);
  await use(page);
  if (process.env.SCREENSHOTS) await page.screenshot({ path: join(process.env.SCREENSHOTS, `${names.join()}.png`) });
  assert.deepEqual(events, [pathToFileURL(report).href]);
  await page.close();
}

const LOST_UPDATE = `shared total: int = 0;
fn add() {
    let seen = total;
    total = seen + 1;
}
fn main() {
    par { add(); } and { add(); }
    assert total == 2, "an update is lost";
    assert total >= 1;
}
`;

void test("the keyboard steps through lanes, and the panels follow", () =>
  withReport({ "lost.rpl": LOST_UPDATE }, async (page) => {
    assert.match(await page.innerText("h1"), /violated assertion "an update is lost"/);
    assert.deepEqual(await page.locator("#source .verdict").allInnerTexts(), ["violated", "proved"]);
    assert.equal(await page.locator("#lanes th").count(), 3);
    assert.match(await page.innerText("#source .chosen"), /assert total == 2/);
    assert.match(await page.innerText("#values"), /total\s+1/);
    await page.keyboard.press("Home");
    assert.match(await page.innerText("#values"), /total\s+0/);
    assert.equal(await page.locator("#tree div").count(), 1);
    await page.keyboard.press("ArrowDown");
    assert.equal(await page.locator("#tree div").count(), 2);
    await page.click("text=Back");
    assert.match(await page.innerText("#lanes .chosen"), /the initial state/);
    await page.locator("#lanes tr", { hasText: "total = 1" }).first().click();
    assert.match(await page.innerText("#source .chosen"), /total = seen \+ 1/);
    assert.deepEqual(await page.locator("figcaption").allTextContents(), ["total0 to 1", "threads and calls1 to 3"]);
  }));

const DEEP = `shared depth: int = 0;
fn descend() {
    depth += 1;
    assert depth < 1_000_000_000_000, "the stack overflows";
    let below = fork descend();
    join below;
}
fn main() { descend(); }
`;

void test("a repeat unfolds into its first rounds and its last", () =>
  withReport({ "deep.rpl": DEEP }, async (page) => {
    assert.match(await page.innerText("#values"), /depth\s+1,000,000,000,000/);
    assert.match(await page.innerText("#tree"), /999,999,999,\d{3} × descend, nested/);
    assert.doesNotMatch(await page.innerText("#lanes"), /round 2\b/);
    await page.locator("#lanes .repeat", { hasText: "999,999,999" }).first().click();
    assert.match(await page.innerText("#lanes"), /round 1\b.*round 2\b.*more rounds like these.*round 999,999,999/s);
    await page.keyboard.press("ArrowDown");
    await page.keyboard.press("Space");
    assert.doesNotMatch(await page.innerText("#lanes"), /round 2\b/);
    await page.keyboard.press("Enter");
    assert.notEqual(await page.getAttribute("#plots .skipped", "d"), "");
  }));

const NOISY = `shared x: int;
shared noise: int;
fn main() {
    noise = 7;
${Array.from({ length: 60 }, (_, at) => `    x += ${String(at * at)};`).join("\n")}
    assert x < 0;
}
`;

void test("the page opens on the start of the story and on the failure, and shows the other steps on request", () =>
  withReport({ "noisy.rpl": NOISY }, async (page) => {
    const pane = await page.locator("#lanes").boundingBox();
    for (const text of ["the initial state", "an assertion fails"]) {
      const row = await page.locator("#lanes tr", { hasText: text }).boundingBox();
      assert.ok(pane && row && row.y >= pane.y && row.y + row.height <= pane.y + pane.height + 1, text);
    }
    assert.doesNotMatch(await page.innerText("#lanes"), /noise = 7/);
    await page.click("text=All steps");
    assert.match(await page.innerText("#lanes .incidental"), /noise = 7/);
  }));

const MARKUP = "</script><img src=x onerror=alert(1)><!-- &amp;";

void test("users' text stays text, and every file's findings open", () =>
  withReport(
    { "<b>&.rpl": `// ${MARKUP}\nfn main() { assert false, "${MARKUP}"; }\n`, "typo.rpl": "fn main() { x = 1; }\n" },
    async (page) => {
      assert.match(await page.innerText("h1"), /^error E\d+/);
      assert.equal(await page.isVisible("#run"), false);
      await page.click("#findings button:has(.violated)");
      assert.equal(await page.innerText("h1"), `violated assertion "${MARKUP}"`);
      assert.equal(await page.innerText("#source h2"), "<b>&.rpl");
      assert.equal(await page.locator("img, b").count(), 0);
    },
  ));
