// Numbers and times as people read them.

const whole = new Intl.NumberFormat("en", { maximumFractionDigits: 0, roundingMode: "halfEven" });
const fourDigits = new Intl.NumberFormat("en", { maximumSignificantDigits: 4, roundingMode: "halfEven" });

// As in the sentences: four significant digits, but every whole one, rounded from the exact value.
export function number(value) {
  if (value === null || value === undefined) return "–";
  if (value === "unlimited") return "∞";
  if (value && value < 1e-6) return value.toExponential(2);
  return (value >= 1000 ? whole : fourDigits).format(value.toPrecision(60));
}

export const price = (value) => (value === 0 ? "free" : number(value));

export const counted = (count, one, many = `${one}s`) => `${number(count)} ${count === 1 ? one : many}`;

export const percent = (part, all) => `${Math.floor((100 * part) / all + 1e-9)}%`;

export const byName = new Intl.Collator("en", { numeric: true }).compare;

// The time of day, after the date if that is not today's.
export function moment(time) {
  const date = new Date(time);
  if (date.toDateString() === new Date().toDateString()) return date.toLocaleTimeString([], { hourCycle: "h23" });
  return date.toLocaleString([], { month: "short", day: "numeric", hour: "2-digit", minute: "2-digit", hourCycle: "h23" });
}

export function duration(seconds) {
  if (seconds < 120) return `${Math.round(seconds)} s`;
  return seconds < 7200 ? `${Math.round(seconds / 60)} min` : `${Math.round(seconds / 3600)} h`;
}

// h100/us in the market h100 is plainly "us", unless another resource has that name.
export function shortName(resource, market, resources) {
  const rest = resource.startsWith(`${market}/`) ? resource.slice(market.length + 1) : "";
  return rest && !resources.includes(rest) ? rest : resource;
}
