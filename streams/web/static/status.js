// How the worker and the chosen market stand: the pulse, the notices and the totals.

import { byId, el, named, show } from "./dom.js";
import { view } from "./view.js";
import { byName, counted, duration, number, percent, shortName } from "./words.js";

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
  if (summary.frozen) {
    yield ["warn", `This market is frozen: events are taken, and no grant moves until: orgmarket thaw ${market}`];
  }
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

const tile = (name, ...content) => el("div", { class: "card" }, el("dt", {}, name), el("dd", {}, content));
const figure = (value, note) => el("span", {}, el("b", {}, number(value)), " ", note);

export function drawTiles(root, { moved }) {
  const { resources, resource, teams } = root;
  const isApart = resource === null && resources.length > 1 && !view.sum;
  const starved = el("button", { class: "link", "data-action": "filter", "data-value": "starved" }, "with under half");
  const teamsTile = tile("Teams", figure(teams.short, "short"), figure(teams.starved, starved));
  const movedTile = tile("Changed hands", figure(moved, resource ? "this round, of all resources" : "this round"));
  show(byId("tiles"), isApart ? [tilesByResource(root), teamsTile] : [tilesOfTotals(root), movedTile]);
}

function tilesByResource({ node: { by_resource: lines, more_resources: more }, market, resources }) {
  const figures = (field) => [
    lines
      .filter((line) => (field === "supply" ? line.supply : line.bids))
      .sort((one, other) => byName(one.resource, other.resource))
      .map((line) => figure(line[field], named(shortName(line.resource, market, resources)))),
    more > 0 && el("span", {}, "…"),
  ];
  return [tile("Supply", figures("supply")), tile("Granted", figures("granted")), tile("Asked for", figures("cap"))];
}

function tilesOfTotals({ node: { subtree }, resources, resource }) {
  const { supply, granted, cap, bids } = subtree;
  // One resource's grants can come from another's supply, so only the whole market's compare with it.
  const compares = resource === null && supply > 0;
  const idle = supply - granted > 1e-9 * supply ? `${number(supply - granted)} idle` : "none idle";
  const served = cap && cap !== "unlimited" ? `${percent(granted, cap)} served, ` : "";
  return [
    tile("Supply", figure(supply, resource ?? `in ${counted(resources.length, "resource")}`)),
    tile("Granted", figure(granted, compares ? idle : resource)),
    tile("Asked for", figure(cap, served + counted(bids, "bid"))),
  ];
}
