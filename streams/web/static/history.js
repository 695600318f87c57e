// What the chosen node was granted, used and asked for over a range of time, and its latest changes.

import { Refusal, coalesced, get } from "./api.js";
import { byId, choices, el, named, show } from "./dom.js";
import { drawPlot, followPointer } from "./plot.js";
import { view } from "./view.js";
import { byName, moment, number } from "./words.js";

const RANGES = { "1h": 3600, "6h": 6 * 3600, "24h": 86400, "7d": 7 * 86400, "30d": 30 * 86400 };
const KINDS = { asked: "c1", used: "c2", granted: "c0" };
const [MOST_PLOTS, MOST_CHANGES] = [3, 6];

const card = byId("history");
const pointer = followPointer(card, draw);
let shown = null; // The market and node, and their history or the error in its place.
let again = null;

const range = () => (Object.hasOwn(RANGES, view.range) ? view.range : "24h");

const load = coalesced(async () => {
  const { market, node } = view;
  const seconds = RANGES[range()];
  clearTimeout(again);
  if (node === null) return;
  try {
    shown = { market, node, seconds, history: await get("history", { market, node, seconds }, 60) };
    if (shown.history.rebuilding) again = setTimeout(load, 1000);
  } catch (error) {
    shown = { market, node, error: error instanceof Refusal ? error.message : "the worker did not answer" };
  }
  draw();
});

export function followHistory() {
  draw();
  load();
}

function draw() {
  card.hidden = view.node === null;
  if (card.hidden) return;
  const { history, seconds, error } = shown?.market === view.market && shown?.node === view.node ? shown : {};
  const ranges = Object.keys(RANGES).map((name) => [name, name]);
  const heading = el("div", { class: "heading" }, el("h2", {}, "Its chips"), choices("range", ranges, range()));
  const note = (text) => el("p", { class: "muted" }, text);
  if (!history) return show(card, heading, note(error ? `No history: ${error}.` : "Looking it up…"));

  const isShown = (name) => view.resource === null || name === view.resource;
  const names = Object.keys(history.chips).filter(isShown).sort(byName);
  const changes = history.changes.filter(({ resource }) => isShown(resource)).slice(0, MOST_CHANGES);
  show(
    card,
    heading,
    el("div", {}, history.rebuilding && note("Rebuilding earlier rounds…")),
    el("div", {}, history.trouble && note(`Earlier rounds are not shown: ${history.trouble}.`)),
    names.length ? names.slice(0, MOST_PLOTS).map((name) => panel(history, seconds, name)) : note("It asked for none."),
    names.length > MOST_PLOTS && note(`${MOST_PLOTS} of ${names.length} resources. Choose another at the top.`),
    changes.length > 0 && changeTable(changes),
  );
}

// A value stands until the next, and the last one until the latest round.
function panel(history, seconds, resource) {
  const end = Date.parse(history.time);
  const times = [...history.times.map((time) => Math.max(Date.parse(time), end - 1000 * seconds)), end];
  const lines = Object.entries(KINDS)
    .filter(([name]) => name !== "used" || history.has_usage)
    .map(([name, kind]) => {
      const values = history.chips[resource][name];
      return { name, kind, values: [...values, values.at(-1)] };
    });
  const label = `Chips of ${resource} over time`;
  const { plot, at } = drawPlot({ card, label, height: 110, times, lines, pointer: pointer(), inSteps: true, fromZero: true });
  const entries = lines.map(({ name, kind, values }) =>
    el("li", { class: kind }, named(name), el("b", {}, number(values[at]))),
  );
  const caption = el("span", { class: "muted" }, pointer() === null ? "" : `from ${moment(times[at])}`);
  return el(
    "figure",
    {},
    el("figcaption", {}, el("b", {}, named(resource)), el("ul", { class: "legend" }, entries.reverse()), caption),
    plot,
  );
}

function changeTable(changes) {
  const shift = ({ before, after }) => (before === after ? number(after) : `${number(before)} → ${number(after)}`);
  const head = ["Recent changes", "", "Granted", "Asked"].map((text) => el("th", { scope: "col" }, text));
  const rows = changes.map(({ time, round, resource, granted, asked }) =>
    el(
      "tr",
      {},
      el("th", { scope: "row", title: `Round ${number(round)}` }, moment(time)),
      el("td", { class: "muted clipped" }, named(resource)),
      el("td", { class: granted.after < granted.before ? "fell" : "rose" }, shift(granted)),
      el("td", { class: "muted" }, shift(asked)),
    ),
  );
  return el("div", { class: "scroll" }, el("table", {}, el("thead", {}, el("tr", {}, head)), el("tbody", {}, rows)));
}
