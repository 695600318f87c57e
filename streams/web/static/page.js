// Follows the worker's rounds, and turns clicks into changes of the view.

import { Refusal, coalesced, get, nullIfMissing } from "./api.js";
import { drawChart } from "./chart.js";
import { explainAgain, followDetail } from "./detail.js";
import { byId, el, show } from "./dom.js";
import { followHistory } from "./history.js";
import { drawRejects } from "./rejects.js";
import "./search.js";
import { drawStatus, drawTiles } from "./status.js";
import { drawTree, isAllOf, loadTree } from "./tree.js";
import { MOST_LEVELS, openPath, order, readAddress, view, writeAddress } from "./view.js";
import { byName } from "./words.js";

const POLL_MS = 1000;
const main = document.querySelector("main");

let worker = { markets: [], troubles: [] };
let drawn = null; // Which round and view the page shows.
let refusal = null;
let mustReveal = false;
let mustScroll = false;

const summary = () => worker.markets.find(({ market }) => market === view.market);
const wanted = () => JSON.stringify([summary()?.round, summary()?.time, view, [...view.open], mustReveal]);

const refresh = coalesced(async () => {
  let isLost = false;
  try {
    worker = await get("markets", {}, 5);
    view.market ??= worker.markets[0]?.market ?? null;
    drawMarkets();
    drawRejects(await get("rejects", { market: view.market }, 5));
    if (summary() && drawn !== wanted()) await drawMarket();
    refusal = null;
  } catch (error) {
    if (error instanceof Refusal) refusal = error.message;
    else isLost = true;
  }
  main.hidden = main.dataset.market !== view.market;
  drawStatus({ worker, summary: summary(), market: view.market, isLost, refusal });
  writeAddress();
});

function drawMarkets() {
  const names = worker.markets.map(({ market }) => market).sort(byName);
  if (view.market !== null && !summary()) names.unshift(view.market);
  fill(
    byId("market"),
    names.map((name) => [name, name]),
    view.market,
  );
  document.title = [view.node, view.market, "orgmarket"].filter(Boolean).join(" · ");
}

function fill(select, options, value) {
  show(
    select,
    options.map(([option, text]) => el("option", { value: option }, text)),
  );
  if (select.value !== (value ?? "")) select.value = value ?? "";
}

async function drawMarket(retries = 2) {
  const { market, node } = view;
  const way = { market, node, resource: view.resource, sort: order() };
  const found = mustReveal && node !== null && !view.filter && (await get("path", way).catch(nullIfMissing));
  if (market !== view.market || node !== view.node) return;
  if (found) openPath(found.path);
  mustScroll ||= Boolean(found);
  mustReveal = false;

  const [loading, round, { resource, top }] = [wanted(), summary(), view];
  const [root, tree, history] = await Promise.all([
    get("tree", { market, resource, limit: 0 }).catch(nullIfMissing),
    loadTree(view).catch(nullIfMissing),
    get("prices", { market, node }).catch((error) => nullIfMissing(error) ?? get("prices", { market })),
  ]);
  if (market !== view.market) return;
  if (!root || !tree) {
    // The resource, or the node that the chart started from, has been removed.
    if (!root && resource !== null) view.resource = null;
    else if (top !== null) view.top = null;
    else return;
    return drawMarket();
  }
  if (
    retries &&
    !(isAllOf(round?.round, tree) && [root, history].every((part) => part.round === tree.round))
  ) {
    // A round came meanwhile, and rows of two rounds would not add up.
    worker = await get("markets");
    return summary() && drawMarket(retries - 1);
  }
  main.hidden = false;
  main.dataset.market = market;
  fill(
    byId("resource"),
    [["", "All resources"], ...root.resources.toSorted(byName).map((name) => [name, name])],
    view.resource,
  );
  byId("adding").hidden = resource !== null || root.resources.length < 2;
  byId("sum").checked = Boolean(view.sum);
  drawTiles({ ...root, resource }, round);
  drawTree(tree);
  drawChart(history, resource);
  followDetail(root.round);
  followHistory();
  if (mustScroll) document.querySelector("#tree [aria-current]")?.scrollIntoView({ block: "nearest" });
  mustScroll = false;
  drawn = loading;
}

const toFirstPages = () => view.open.forEach((_, node) => view.open.set(node, 0));

const ACTIONS = {
  select({ node }) {
    view.node = node;
  },
  reveal({ node }) {
    [view.node, view.filter, mustReveal] = [node, null, true];
  },
  sort({ value }) {
    view.sort = value;
    toFirstPages();
  },
  filter({ value }) {
    [view.filter, view.sort] = [value || null, null];
    toFirstPages();
  },
  range({ value }) {
    view.range = value;
  },
  close() {
    view.node = null;
  },
  toggle({ node, level }) {
    if (Number(level) >= MOST_LEVELS) {
      view.top = node;
      view.open.set(node, 0);
    } else if (!view.open.delete(node)) view.open.set(node, 0);
  },
  page({ node, offset }) {
    view.open.set(node, Number(offset));
  },
  explain: explainAgain,
};

document.addEventListener("click", async (event) => {
  const target = event.target.closest("[data-action]");
  if (!target) return;
  const { action } = target.dataset;
  ACTIONS[action](target.dataset);
  await refresh();
  // On a narrow screen the explanation is under the org chart, and so out of sight.
  const isStacked = byId("detail").offsetLeft <= byId("tree").offsetLeft;
  if (isStacked && (action === "select" || action === "reveal")) byId("detail").scrollIntoView();
});

// Markets mostly share one org chart, so what is open and chosen stays so.
byId("market").addEventListener("change", (event) => {
  Object.assign(view, { market: event.target.value, resource: null });
  refresh();
});
byId("resource").addEventListener("change", (event) => {
  view.resource = event.target.value || null;
  refresh();
});
byId("sum").addEventListener("change", (event) => {
  view.sum = event.target.checked ? "1" : null;
  refresh();
});

function followAddress() {
  readAddress();
  mustReveal = true;
  refresh();
}

addEventListener("hashchange", followAddress);
document.addEventListener("visibilitychange", refresh);
setInterval(() => document.hidden || refresh(), POLL_MS);
followAddress();
