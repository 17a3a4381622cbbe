// Adds search and copy buttons to pages that are complete without them.
// Text from publishers enters the page through textContent alone.
"use strict";

const RESULTS_AT_ONCE = 60;
const root = document.body.dataset.root;

// Creates an element with these children, which may be nodes or text.
function element(tag, className, ...children) {
  const node = document.createElement(tag);
  if (className) node.className = className;
  node.append(...children);
  return node;
}

// Shows a command box's Copy button, and makes it copy the command.
function enableCopying(box) {
  const button = box.querySelector("button");
  const code = box.querySelector("code");
  button.hidden = false;
  button.addEventListener("click", async () => {
    try {
      await navigator.clipboard.writeText(code.textContent);
      button.textContent = "Copied";
    } catch {
      // Pages on plain http may not use the clipboard, so select the text instead.
      getSelection().selectAllChildren(code);
      button.textContent = "Selected";
    }
    setTimeout(() => (button.textContent = "Copy"), 1500);
  });
}

// Parses a database version into [major, minor, patch], or returns null. A pre-release counts as its release.
function parseVersion(text) {
  const match = /^v?(\d+)(?:\.(\d+))?(?:\.(\d+))?/.exec(text.trim());
  return match && match.slice(1).map((part) => Number(part ?? 0));
}

// Returns a negative number if version a is lower than b, zero if they are equal, and otherwise a positive one.
function compareVersions(a, b) {
  return a[0] - b[0] || a[1] - b[1] || a[2] - b[2];
}

// Whether a version is in a range. A null `from` means that none is, and a null `until` that there is no upper bound.
function isInRange(version, [from, until]) {
  return from !== null && compareVersions(from, version) <= 0 && (until === null || compareVersions(version, until) < 0);
}

// Returns [name, description, version] for each plugin that passes the filters, with its best version that does.
// Plugins whose name has the text come before those that have it only in their description.
function search({ plugins, ranges }, filters) {
  const text = filters.get("q").trim().normalize().toLowerCase();
  const textAsName = text.replaceAll("-", "_");
  const trigger = filters.get("trigger");
  const database = parseVersion(filters.get("database"));
  const rangePasses = ranges.map((range) => !database || isInRange(database, range));

  const byName = [];
  const byDescription = [];
  for (const [name, description, versions] of plugins) {
    const isNamed = name.toLowerCase().replaceAll("-", "_").includes(textAsName);
    if (!isNamed && !description.toLowerCase().includes(text)) continue;
    const version = versions.find(([, triggers, range]) => rangePasses[range] && (!trigger || triggers.includes(trigger)));
    if (version) (isNamed ? byName : byDescription).push([name, description, version]);
  }
  return byName.concat(byDescription);
}

// Builds the card of one search result, with the same markup as `card` in catalogue.rs.
function card([name, description, [version, triggers, , isYanked]], labels) {
  const link = element("a", "", name);
  link.href = `${root}plugins/${name}/`;
  const heading = element("h2", "", link, element("span", "version", version));
  if (isYanked) heading.append(element("span", "mark yanked", "yanked"));
  const isPrerelease = /^[^+]*-/.test(version);
  if (isPrerelease) heading.append(element("span", "mark prerelease", "pre-release"));
  const text = element("p", "description", description);
  text.dir = "auto";
  const chips = triggers.map((trigger) => element("span", "chip", labels.get(trigger)));
  return element("li", "card", heading, text, element("p", "chips", ...chips));
}

// Shows the search form, and replaces the catalogue with the results while any filter is set.
function enableSearch(form) {
  const [count, browse, results, more] = ["count", "browse", "results", "more"].map((id) => document.getElementById(id));
  const list = results.querySelector("ul");
  const labels = new Map([...form.elements.trigger.options].map((option) => [option.value, option.text]));
  const total = count.textContent;
  let loading;
  let hits = [];

  // Loads the search data once. It is a script that calls plugindexSearchData.
  const load = () =>
    (loading ??= new Promise((resolve, reject) => {
      window.plugindexSearchData = resolve;
      const script = Object.assign(document.createElement("script"), { src: `${root}assets/plugindex-search.js`, onerror: reject });
      document.head.append(script);
    }));

  // Appends the next batch of results.
  const showMore = () => {
    const shown = list.childElementCount;
    list.append(...hits.slice(shown, shown + RESULTS_AT_ONCE).map((hit) => card(hit, labels)));
    more.hidden = list.childElementCount >= hits.length;
  };

  // Runs the search that the form describes, and shows the first results.
  const update = async () => {
    let data;
    try {
      data = await load();
    } catch {
      loading = undefined;
      count.textContent = "Search could not be loaded.";
      return;
    }
    const filters = new FormData(form);
    const active = [...filters].filter(([, value]) => value.trim());
    // In the URL, a search can be shared, and is still there after going back.
    history.replaceState(null, "", active.length ? `?${new URLSearchParams(active)}` : location.pathname);
    browse.hidden = active.length > 0;
    results.hidden = !browse.hidden;
    hits = active.length ? search(data, filters) : [];
    count.textContent = active.length ? `${hits.length} of ${total}` : total;
    list.replaceChildren();
    showMore();
  };

  form.hidden = false;
  form.addEventListener("focusin", () => load().catch(() => {}));
  form.addEventListener("input", update);
  form.addEventListener("submit", (event) => event.preventDefault());
  more.addEventListener("click", showMore);

  const given = new URLSearchParams(location.search);
  for (const field of form.elements) field.value = given.get(field.name) ?? "";
  if (location.search) update();
}

document.querySelectorAll(".command").forEach(enableCopying);
document.querySelectorAll("#filters").forEach(enableSearch);
