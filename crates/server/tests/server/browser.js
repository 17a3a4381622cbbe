// Uses the pages at the URL in the first argument as a person would. NODE_PATH must lead to playwright-core.
const assert = require("node:assert/strict");
const fs = require("node:fs");
const path = require("node:path");
const { chromium } = require("playwright-core");

const url = process.argv[1];
const executablePath = process.env.PATH.split(path.delimiter).map((folder) => path.join(folder, "chromium")).find(fs.existsSync);

// Searches, filters and opens plugins on a narrow screen, and checks that a hostile plugin's text does nothing.
async function withScripts(browser) {
  // Without the content policy, so that the escaping is what gets tested.
  const page = await (await browser.newContext({ bypassCSP: true, viewport: { width: 375, height: 700 } })).newPage();
  const requests = [];
  page.on("request", (request) => requests.push(request.url()));
  // Waits until there are so many results, and returns their names.
  const shown = async (count) => {
    await page.locator("#count", { hasText: new RegExp(`^${count} of 75 plugins$`) }).waitFor();
    return page.locator("#results h2 a").allTextContents();
  };

  await page.goto(url);
  await page.fill("[name=q]", "RANGE-ch");
  assert.deepEqual(await shown(1), ["range_check"]);
  await page.fill("[name=q]", "");
  await page.selectOption("[name=trigger]", "process_scheduled_call");
  assert.deepEqual(await shown(2), ["disk_space", "rollup"]);
  await page.fill("[name=database]", "3.5.9");
  assert.deepEqual(await shown(1), ["disk_space"]);
  await page.fill("[name=database]", "3.6.0-nightly");
  await shown(2);

  await page.click("#results >> text=rollup");
  assert.match(await page.textContent(".command code"), /^plugindex install rollup --index http\S+\/index\.json$/);
  assert.match(await page.textContent(".readme table"), /The window/);
  await page.goBack();
  assert.deepEqual(await shown(2), ["disk_space", "rollup"]);

  await page.goto(`${url}?q=script`);
  assert.deepEqual(await shown(1), ["hostile"]);
  assert.equal(await page.locator("main script, main img").count(), 0);
  await page.click("#results >> text=hostile");
  await page.hover("text=Home page");
  assert.deepEqual(await page.locator(".versions li > span").allTextContents(), ["2.0.0-rc.1pre-release", "1.0.0", "0.9.0yanked"]);
  assert.equal(await page.locator("main script, main img, main svg, a[href^=javascript]").count(), 0);
  assert.equal(await page.evaluate("window.pwned"), undefined);
  assert.equal(await page.evaluate("document.documentElement.scrollWidth"), 375);
  assert.deepEqual(requests.filter((request) => !request.startsWith(url)), []);
}

// Checks that the pages work without violating their own content security policy.
async function underTheContentPolicy(browser) {
  const page = await browser.newPage();
  const complaints = [];
  page.on("console", (message) => complaints.push(message.text()));
  await page.goto(`${url}?q=filler`);
  await page.click("#more");
  assert.equal(await page.locator("#results .card").count(), 70);
  await page.goto(`${url}plugins/rollup/`);
  assert.deepEqual(complaints, []);
}

// Checks that the catalogue can be paged through with JavaScript off.
async function withoutScripts(browser) {
  const page = await (await browser.newContext({ javaScriptEnabled: false })).newPage();
  await page.goto(url);
  await page.click("text=Next");
  await page.click("text=zfiller9");
  assert.match(await page.textContent("h1"), /^zfiller9/);
}

(async () => {
  const browser = await chromium.launch({ executablePath });
  try {
    for (const visit of [withScripts, underTheContentPolicy, withoutScripts]) await visit(browser);
    console.log("done");
  } finally {
    await browser.close();
  }
})();
