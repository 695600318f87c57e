// Recent prices, a line for each resource.

import { byId, el, named, show } from "./dom.js";
import { clock, counted, number, price, shortName } from "./words.js";

const HEIGHT = 170;
const [TOP, BOTTOM, RIGHT] = [10, 22, 8];
const MOST_LINES = 8;
// Pooled resources have one price. Set a little apart, their lines do not hide each other.
const APART = 1.6;

const card = byId("chart");
let shown = null;
let pointer = null;

export function drawChart(history, resource) {
  shown = { history, resource };
  redraw();
}

function redraw() {
  if (!shown) return;
  const { history, resource } = shown;
  const all = Object.keys(history.prices);
  const names = all.includes(resource) ? [resource] : all.slice(0, MOST_LINES);
  const title = el("h2", {}, "Prices at ", named(history.zone));
  if (!history.rounds.length || !names.length)
    return show(card, title, el("p", { class: "muted" }, "None yet."));

  const { plot, at } = drawPlot(
    history,
    names.map((name) => history.prices[name]),
  );
  const caption =
    pointer === null
      ? `last ${counted(history.rounds.length, "round")}`
      : `round ${number(history.rounds[at])}, ${clock(history.times[at])}`;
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

function drawPlot({ rounds, times }, lines) {
  const width = Math.max(card.clientWidth - 32, 200);
  const ticks = roundTicks(lines.flat().filter((value) => value !== null));
  const left = 12 + 7 * Math.max(...ticks.map((tick) => number(tick).length));
  const last = rounds.length - 1;
  const x = (index) => left + (last ? index / last : 1) * (width - left - RIGHT);
  const y = (value) => TOP + ((ticks.at(-1) - value) / (ticks.at(-1) - ticks[0])) * (HEIGHT - TOP - BOTTOM);
  const lineY = (value, line) => y(value) + APART * (line - (lines.length - 1) / 2);
  const nearest = Math.round(((pointer - left) / (width - left - RIGHT)) * last);
  const at = pointer === null ? last : Math.min(Math.max(nearest, 0), last);

  // Where nothing is on offer, the line breaks. "h0" makes a lone round a dot.
  const trace = (values, line) =>
    values.map((value, index) => {
      if (value === null) return "";
      const point = `${x(index).toFixed(1)} ${lineY(value, line).toFixed(1)}`;
      return (values[index - 1] ?? null) === null ? `M${point}h0` : `L${point}`;
    });
  const plot = el(
    "svg",
    { class: "plot", viewBox: `0 0 ${width} ${HEIGHT}`, role: "img", "aria-label": "Prices by round" },
    ticks.map((tick) => [
      el("line", { x1: left, x2: width - RIGHT, y1: y(tick), y2: y(tick) }),
      el("text", { x: left - 8, y: y(tick) + 4, "text-anchor": "end" }, number(tick)),
    ]),
    last > 0 && el("text", { x: left, y: HEIGHT - 3 }, clock(times[0])),
    el("text", { x: width - RIGHT, y: HEIGHT - 3, "text-anchor": "end" }, clock(times[last])),
    lines.map((values, line) => el("path", { class: `c${line}`, d: trace(values, line).join("") })),
    pointer !== null && el("line", { class: "cursor", x1: x(at), x2: x(at), y1: TOP, y2: HEIGHT - BOTTOM }),
    lines.map(
      (values, line) =>
        values[at] !== null &&
        el("circle", { class: `c${line}`, cx: x(at), cy: lineY(values[at], line), r: 2.5 }),
    ),
  );
  return { plot, at };
}

// They span at least a fifth of the highest price, so that a hair's change does not look like a leap.
function roundTicks(prices) {
  const highest = Math.max(0, ...prices) || 1;
  const lowest = Math.min(0.8 * highest, ...prices);
  const power = 10 ** Math.floor(Math.log10((highest - lowest) / 4));
  const step = power * [1, 2, 2.5, 5, 10].find((factor) => factor * power * 4.001 >= highest - lowest);
  const first = Math.floor(lowest / step);
  return Array.from({ length: Math.ceil(highest / step) - first + 1 }, (_, index) => (first + index) * step);
}

function point(event) {
  const plot = event.type === "pointermove" && event.target.closest(".plot");
  pointer = plot ? event.clientX - plot.getBoundingClientRect().left : null;
  redraw();
}

card.addEventListener("pointermove", point);
card.addEventListener("pointerleave", point);
addEventListener("resize", redraw);
