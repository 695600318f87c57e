// Lines over time, with a cursor that follows the pointer.

import { el } from "./dom.js";
import { moment, number } from "./words.js";

const [TOP, BOTTOM, RIGHT] = [10, 22, 8];
// Lines often have one value. Set a little apart, they do not hide each other.
const APART = 1.6;

// Gives the pointer's place in the card's plots, or null. `redraw` is called when that may have changed.
export function followPointer(card, redraw) {
  let pointer = null;
  function point(event) {
    const plot = event.type === "pointermove" && event.target.closest(".plot");
    pointer = plot ? event.clientX - plot.getBoundingClientRect().left : null;
    redraw();
  }
  card.addEventListener("pointermove", point);
  card.addEventListener("pointerleave", point);
  addEventListener("resize", redraw);
  return () => pointer;
}

// `times` are in milliseconds, and `lines` are {values, kind}. Also gives the index of the time that is pointed at.
export function drawPlot({ card, label, height, times, lines, pointer, inSteps, fromZero }) {
  const width = Math.max(card.clientWidth - 32, 200);
  const ticks = roundTicks(lines.flatMap(({ values }) => values).filter(Number.isFinite), fromZero);
  const left = 12 + 7 * Math.max(...ticks.map((tick) => number(tick).length));
  const last = times.length - 1;
  const span = times[last] - times[0];
  const x = (index) => left + (span ? (times[index] - times[0]) / span : 1) * (width - left - RIGHT);
  const y = (value) => TOP + ((ticks.at(-1) - value) / (ticks.at(-1) - ticks[0])) * (height - TOP - BOTTOM);
  const lineY = (value, line) => y(value) + APART * (line - (lines.length - 1) / 2);
  const isReached = (_, index) => (inSteps || !index ? x(index) : (x(index - 1) + x(index)) / 2) <= pointer;
  const at = pointer === null ? last : Math.max(times.findLastIndex(isReached), 0);

  // Where there is no number, the line breaks. "h0" makes a lone one a dot.
  const trace = (values, line) =>
    values.map((value, index) => {
      const across = x(index).toFixed(1);
      const goesOn = Number.isFinite(values[index - 1]);
      if (!Number.isFinite(value)) return goesOn && inSteps ? `H${across}` : "";
      const up = lineY(value, line).toFixed(1);
      return !goesOn ? `M${across} ${up}h0` : inSteps ? `H${across}V${up}` : `L${across} ${up}`;
    });
  const plot = el(
    "svg",
    { class: "plot", viewBox: `0 0 ${width} ${height}`, role: "img", "aria-label": label },
    ticks.map((tick) => [
      el("line", { x1: left, x2: width - RIGHT, y1: y(tick), y2: y(tick) }),
      el("text", { x: left - 8, y: y(tick) + 4, "text-anchor": "end" }, number(tick)),
    ]),
    span > 0 && el("text", { x: left, y: height - 3 }, moment(times[0])),
    el("text", { x: width - RIGHT, y: height - 3, "text-anchor": "end" }, moment(times[last])),
    lines.map(({ values, kind }, line) => el("path", { class: kind, d: trace(values, line).join("") })),
    pointer !== null && el("line", { class: "cursor", x1: x(at), x2: x(at), y1: TOP, y2: height - BOTTOM }),
    lines.map(
      ({ values, kind }, line) =>
        Number.isFinite(values[at]) && el("circle", { class: kind, cx: x(at), cy: lineY(values[at], line), r: 2.5 }),
    ),
  );
  return { plot, at };
}

// They span at least a fifth of the highest value, so that a hair's change does not look like a leap.
function roundTicks(values, fromZero) {
  const highest = Math.max(0, ...values) || 1;
  const lowest = fromZero ? 0 : Math.min(0.8 * highest, ...values);
  const steps = fromZero ? 2 : 4;
  const power = 10 ** Math.floor(Math.log10((highest - lowest) / steps));
  const factors = fromZero ? [1, 2, 5, 10] : [1, 2, 2.5, 5, 10];
  const step = power * factors.find((factor) => factor * power * (steps + fromZero + 0.001) >= highest - lowest);
  const first = Math.floor(lowest / step);
  return Array.from({ length: Math.ceil(highest / step) - first + 1 }, (_, index) => (first + index) * step);
}
