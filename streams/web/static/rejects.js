// The events that the worker refused lately, folded away until somebody wants them.

import { byId, el, named, show } from "./dom.js";
import { counted, moment } from "./words.js";

const RECENT_MS = 3_600_000;

export function drawRejects({ rejects, more }) {
  const box = byId("rejects");
  box.hidden = !rejects.length;
  if (box.hidden) return;
  const { time } = rejects[0];
  box.className = `notice ${Date.now() - Date.parse(time) < RECENT_MS ? "warn" : "info"}`;
  const count = (more ? "Over " : "") + counted(rejects.length, "event was", "events were");
  const head = ["When", "Market", "Team", "Why", "Event"].map((text) => el("th", { scope: "col" }, text));
  const rows = rejects.map(({ time, market, node, detail, text }) =>
    el(
      "tr",
      {},
      el("td", {}, time ? moment(time) : "–"),
      [market, node].map((name) => el("td", {}, named(name ?? "–"))),
      el("td", {}, named(detail)),
      el("td", { class: "muted" }, named(text.length > 200 ? `${text.slice(0, 200)}…` : text)),
    ),
  );
  show(
    box,
    el("summary", {}, `${count} rejected`, time && `, the latest at ${moment(time)}`),
    el("div", { class: "scroll" }, el("table", {}, el("thead", {}, el("tr", {}, head)), el("tbody", {}, rows))),
    el("p", { class: "muted" }, "A rejected event changes nothing. To list them all: orgmarket rejects"),
  );
}
