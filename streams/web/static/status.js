// How the worker and the chosen market stand: the pulse, the notices and the totals.

import { byId, el, show } from "./dom.js";
import { counted, duration, number, percent } from "./words.js";

export function drawStatus({ worker, summary, market, isLost, refusal }) {
  const notices = isLost
    ? [["bad", "The connection to the worker is lost. What you see may be out of date. Trying again…"]]
    : [...noticesOf(worker, summary, market, refusal)];
  show(
    byId("notices"),
    notices.map(([kind, text]) => el("p", { class: `notice ${kind}` }, text)),
  );
  const pulse = byId("pulse");
  pulse.className = ["bad", "warn"].find((kind) => notices.some(([other]) => other === kind)) ?? "good";
  const live = summary ? `Round ${number(summary.round)} · ${duration(summary.age)} ago` : "No round yet";
  show(pulse, isLost ? "Offline" : live);
  document.body.classList.toggle("stale", isLost || !summary);
}

function* noticesOf(worker, summary, market, refusal) {
  for (const trouble of worker.troubles) yield ["warn", `The worker is not ready: ${trouble}`];
  if (!summary) {
    if (market !== null) yield ["warn", `This worker has no market ${market}. Another worker may have it.`];
    else if (!worker.troubles.length)
      yield ["info", "There is no market yet. Send one with: orgmarket send FILE"];
    return;
  }
  const round = `Round ${number(summary.round)}`;
  if (summary.error) yield ["bad", `${round} failed, so the last good grants stand: ${summary.error}`];
  else if (!summary.converged) {
    yield ["warn", `${round} did not converge. Its grants fit the supply, but its prices are not final.`];
  }
  if (summary.age > 3 * worker.interval + 10) {
    yield ["warn", `No round has come since this one, though one is due every ${duration(worker.interval)}.`];
  }
  if (summary.short_guarantees) {
    yield ["warn", `Supply cannot cover ${counted(summary.short_guarantees, "guarantee")}, so they shrink alike.`];
  }
  if (summary.held) {
    yield [
      "info",
      `${counted(summary.held, "entry is", "entries are")} held, for want of a node or resource.`,
    ];
  }
  if (refusal && !summary.error) yield ["warn", `Nothing new to show: ${refusal}.`];
}

export function drawTiles({ node: { subtree }, resources, resource }, { moved }) {
  const { supply, granted, cap, bids } = subtree;
  const tile = (name, value, note) =>
    el("div", { class: "card" }, el("dt", {}, name), el("dd", {}, el("b", {}, number(value)), " ", note));
  // One resource's grants can come from another's supply, so only the whole market's compare with it.
  const compares = resource === null && supply > 0;
  const idle = supply - granted > 1e-9 * supply ? `${number(supply - granted)} idle` : "none idle";
  const served = cap && cap !== "unlimited" ? `${percent(granted, cap)} served, ` : "";
  show(
    byId("tiles"),
    tile("Supply", supply, resource ?? `in ${counted(resources.length, "resource")}`),
    tile("Granted", granted, compares ? idle : resource),
    tile("Asked for", cap, served + counted(bids, "bid")),
    tile("Changed hands", moved, resource ? "this round, of all resources" : "this round"),
  );
}
