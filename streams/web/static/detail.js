// Why the chosen node got what it got.

import { Refusal, coalesced, get } from "./api.js";
import { byId, crumbs, el, meter, named, show } from "./dom.js";
import { view } from "./view.js";
import { number, price } from "./words.js";

// An explanation solves the market again. Before it is renewed, the worker rests this many times as long.
const REST = 4;
const LIMITS = {
  cap: "has all it asks",
  curve: "curve",
  budget: "budget",
  no_budget: "no budget",
  no_supply: "no supply",
  limit: "limit",
};

let shown = null; // The market and node, and their explanation or the error in its place.
let latestRound = 0;
let restsUntil = 0;

const isCurrent = () => shown?.market === view.market && shown?.node === view.node;

const load = coalesced(async () => {
  const { market, node } = view;
  const started = performance.now();
  const stands = isCurrent() && (shown.askedIn === latestRound || started < restsUntil);
  if (node === null || stands) return;
  const asked = { market, node, askedIn: latestRound };
  try {
    shown = { ...asked, explanation: await get("explain", { market, node }, 300) };
  } catch (error) {
    shown = { ...asked, error: error instanceof Refusal ? error.message : "the worker did not answer" };
  }
  const rest = REST * (performance.now() - started);
  restsUntil = performance.now() + rest;
  setTimeout(load, rest + 10);
  draw();
});

export function followDetail(round) {
  latestRound = round;
  draw();
  load();
}

export function explainAgain() {
  shown = null;
  followDetail(latestRound);
}

function draw() {
  const card = byId("detail");
  if (view.node === null) {
    const hint = "Click a node in the org chart, or search for one, to see what it got and why.";
    return show(card, el("h2", {}, "Why a team got what it got"), el("p", { class: "muted" }, hint));
  }
  const { explanation, error } = isCurrent() ? shown : {};
  const retry = el("button", { class: "link", "data-action": "explain" }, "Try again");
  const heading = el(
    "div",
    { class: "heading" },
    el("h2", {}, named(view.node)),
    explanation && el("span", { class: "muted" }, `round ${number(explanation.round)}`),
    el("button", { class: "close", "data-action": "close", "aria-label": "Close" }, "×"),
  );
  if (error) return show(card, heading, el("p", {}, `No explanation: ${error}. `, retry));
  if (!explanation) return show(card, heading, el("p", { class: "muted" }, "Working it out…"));
  const { path, bids, below, sentences } = explanation;
  show(
    card,
    heading,
    path.length > 1 && crumbs(path.slice(0, -1)),
    bids.length > 0 && bidTable(bids),
    below.length > 0 && belowTable(below),
    el(
      "ul",
      { class: "sentences" },
      sentences.map((sentence) => sentenceItem(sentence, explanation.node)),
    ),
  );
}

function table(headings, rows) {
  const head = el(
    "tr",
    {},
    headings.map((text) => el("th", { scope: "col" }, text)),
  );
  const body = rows.map(([resource, ...cells]) =>
    el(
      "tr",
      {},
      el("th", { scope: "row" }, named(resource)),
      cells.map((cell) => el("td", {}, cell)),
    ),
  );
  return el("div", { class: "scroll" }, el("table", {}, el("thead", {}, head), el("tbody", {}, body)));
}

const share = ({ granted, cap }) => [el("b", {}, number(granted)), ` of ${number(cap)}`];

const word = (bid) => (bid.is_planned && bid.limited_by.endsWith("budget") ? "shares" : LIMITS[bid.limited_by]);

function bidTable(bids) {
  const limit = (bid) => el("span", { class: `tag ${bid.limited_by}` }, word(bid));
  return table(
    ["Its bids", "Granted", "Price", "Budget", "Held by"],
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
