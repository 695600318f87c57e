// Recent prices, a line for each resource.

import { byId, el, named, show } from "./dom.js";
import { drawPlot, followPointer } from "./plot.js";
import { byName, counted, moment, number, price, shortName } from "./words.js";

const MOST_LINES = 8;

const card = byId("chart");
const pointer = followPointer(card, redraw);
let shown = null;

export function drawChart(history, resource) {
  shown = { history, resource };
  redraw();
}

function redraw() {
  if (!shown) return;
  const { history, resource } = shown;
  const all = Object.keys(history.prices).sort(byName);
  const names = all.includes(resource) ? [resource] : all.slice(0, MOST_LINES);
  const title = el("h2", {}, "Prices at ", named(history.zone));
  if (!history.rounds.length || !names.length)
    return show(card, title, el("p", { class: "muted" }, "None yet."));

  const { plot, at } = drawPlot({
    card,
    label: "Prices by round",
    height: 170,
    times: history.times.map(Date.parse),
    lines: names.map((name, index) => ({ values: history.prices[name], kind: `c${index}` })),
    pointer: pointer(),
    fromZero: false,
  });
  const caption =
    pointer() === null
      ? `last ${counted(history.rounds.length, "round")}`
      : `round ${number(history.rounds[at])}, ${moment(history.times[at])}`;
  const entries = names.map((name, index) =>
    el(
      "li",
      { class: `c${index}`, title: name },
      named(shortName(name, history.market, all)),
      el("b", {}, price(history.prices[name][at])),
    ),
  );
  show(
    card,
    el("div", { class: "heading" }, title, el("span", { class: "muted" }, caption)),
    plot,
    el("ul", { class: "legend" }, entries),
    !resource &&
      all.length > names.length &&
      el("p", { class: "muted" }, `${names.length} of ${all.length} resources. Choose another at the top.`),
  );
}
