// Why the chosen node got what it got.

import { Refusal, coalesced, get } from "./api.js";
import { byId, crumbs, el, meter, named, show } from "./dom.js";
import { view } from "./view.js";
import { number, price } from "./words.js";

// An explanation solves the market again. One that takes longer than this is renewed only on request.
const CHEAP_MS = 1500;
const LIMITS = { cap: "has its cap", curve: "curve", budget: "budget", no_budget: "no budget", no_supply: "no supply" };

let shown = null; // The market and node, and their explanation or the error in its place.
let latestRound = 0;
let isLoading = false;
let isAsked = false;

const isCurrent = () => shown?.market === view.market && shown?.node === view.node;

const load = coalesced(async () => {
  const { market, node } = view;
  const stands = isCurrent() && (shown.isCostly || shown.explanation?.round >= latestRound);
  if (node === null || (stands && !isAsked)) return;
  isAsked = false;
  const started = performance.now();
  isLoading = true;
  draw();
  try {
    const explanation = await get("explain", { market, node }, 300);
    shown = { market, node, explanation, isCostly: performance.now() - started > CHEAP_MS };
  } catch (error) {
    shown = { market, node, error: error instanceof Refusal ? error.message : "the worker did not answer" };
  }
  isLoading = false;
  draw();
});

export function followDetail(round) {
  latestRound = round;
  draw();
  load();
}

export function explainAgain() {
  isAsked = true;
  load();
}

function draw() {
  const card = byId("detail");
  if (view.node === null) {
    const hint = "Click a node in the org chart, or search for one, to see what it got and why.";
    return show(card, el("h2", {}, "Why a team got what it got"), el("p", { class: "muted" }, hint));
  }
  const { explanation, error, isCostly } = isCurrent() ? shown : {};
  const renew = (text) =>
    el("button", { class: "link", "data-action": "explain", disabled: isLoading }, isLoading ? "Working…" : text);
  const heading = el(
    "div",
    { class: "heading" },
    el("h2", {}, named(view.node)),
    explanation && el("span", { class: "muted" }, `round ${number(explanation.round)}`),
    isCostly && explanation.round < latestRound && renew("Bring up to date"),
    el("button", { class: "close", "data-action": "close", "aria-label": "Close" }, "×"),
  );
  if (error) return show(card, heading, el("p", {}, `No explanation: ${error}. `, renew("Try again")));
  if (!explanation) return show(card, heading, el("p", { class: "muted" }, "Working it out…"));
  const { path, bids, below, sentences } = explanation;
  show(
    card,
    heading,
    path.length > 1 && crumbs(path.slice(0, -1)),
    bids.length > 0 && bidTable(bids),
    below.length > 0 && belowTable(below),
    el("ul", { class: "sentences" }, sentences.map((sentence) => sentenceItem(sentence, explanation.node))),
  );
}

function table(headings, rows) {
  const head = el("tr", {}, headings.map((text) => el("th", { scope: "col" }, text)));
  const body = rows.map(([resource, ...cells]) =>
    el("tr", {}, el("th", { scope: "row" }, named(resource)), cells.map((cell) => el("td", {}, cell))),
  );
  return el("div", { class: "scroll" }, el("table", {}, el("thead", {}, head), el("tbody", {}, body)));
}

const share = ({ granted, cap }) => [el("b", {}, number(granted)), ` of ${number(cap)}`];

function bidTable(bids) {
  const limit = (bid) => el("span", { class: `tag ${bid.limited_by}` }, LIMITS[bid.limited_by]);
  return table(
    ["Its bids", "Granted", "Price", "Budget", "Limit"],
    bids.map((bid) => [bid.resource, share(bid), price(bid.price), number(bid.budget), limit(bid)]),
  );
}

function belowTable(below) {
  return table(
    ["Below it", "Bids", "Granted", ""],
    below.map((row) => [row.resource, number(row.bids), share(row), meter(row.granted, row.cap)]),
  );
}

// The sentences about each bid start with its outcome.
const sentenceItem = (sentence, node) =>
  el("li", { class: sentence.startsWith(`${node} asked for `) && "outcome" }, sentence);
