// The org chart: the pages that are open, as one table.

import { get, nullIfMissing } from "./api.js";
import { byId, choices, crumbs, el, meter, named, show } from "./dom.js";
import { MOST_LEVELS, PAGE, order, view } from "./view.js";
import { byName, number, price, shortName } from "./words.js";

const FILTERS = {
  starved: ["Starved", "No team has less than half of what it asks for."],
  short: ["Short", "Every team has all that it asks for."],
  notice: ["Under notice", "No grant is under notice."],
};

// Gives the top's page, with those of its open children in `below`, and so on down.
export async function loadTree({ market, resource, filter, top: start }) {
  const [top, sort] = [filter ? null : start, order()];
  async function branch(node, level) {
    const ask = (offset) => get("tree", { market, resource, node, sort, filter, offset, limit: PAGE });
    let page = await ask(view.open.get(node) ?? 0);
    // The root's name, and so its offset, is only known now. And a last page may have emptied.
    const last = Math.max(Math.ceil(page.rows / PAGE) - 1, 0) * PAGE;
    const offset = Math.min(view.open.get(page.node.node) ?? 0, last);
    if (offset !== page.offset) page = await ask(offset);
    const isOpen = (row) => !filter && row.children && view.open.has(row.node) && level + 1 < MOST_LEVELS;
    page.below = await Promise.all(
      page.children.map((row) => (isOpen(row) ? branch(row.node, level + 1).catch(nullIfMissing) : null)),
    );
    return page;
  }
  const [page, above] = await Promise.all([branch(top, 0), top && get("path", { market, node: top })]);
  return { ...page, resource, filter, above: above ? above.path.slice(0, -1).map((step) => step.node) : [] };
}

export const isAllOf = (round, page) =>
  page.round === round && page.below.every((below) => !below || isAllOf(round, below));

// The columns that only some markets have a use for. The root's row tells which.
const extraColumns = ({ node: { plan, subtree }, children, resources, resource }) => ({
  shares: children.some((row) => row.plan && row.plan.shares !== null),
  used: "used" in subtree,
  saved: Boolean(plan) && plan.balance !== null,
  resource: resource === null && resources.length > 1 && !view.sum,
});

let extra = {};

export function drawTree(tree) {
  extra = extraColumns(tree);
  const head = el(
    "tr",
    {},
    heading("name", tree.filter ? "Team" : "Org chart"),
    extra.shares && heading("shares", "Shares", "Its weight among its siblings"),
    extra.saved && heading("saved", "Saved", "The credits that it and all below it have saved"),
    extra.resource && el("th", { scope: "col", class: "resource" }, "Resource"),
    el("th", { scope: "col", class: "holds", title: "The supply here, which serves only this node and those below it" }, "Holds"),
    el("th", { scope: "col", class: "price" }, "Price"),
    extra.used && heading("used", "Used", "By the jobs of this node and all below it"),
    heading("granted", "Granted", "To this node and all below it"),
    heading("asked", "Asked", "By this node and all below it"),
    heading("served", "Served", "Granted, as a part of asked. Sorts by the bid that is worst served"),
  );
  const filters = Object.entries(FILTERS)
    .filter(([name]) => name !== "notice" || tree.teams.notice || tree.filter === name)
    .map(([name, [text]]) => [name, `${text} ${number(tree.teams[name])}`]);
  const body = tree.filter ? childRows(tree, 0) : [nodeRow(tree.node, tree, 0, true), childRows(tree, 1)];
  show(
    byId("tree"),
    choices("filter", [["", "Everyone"], ...filters], tree.filter ?? ""),
    el("div", {}, tree.above.length > 0 && crumbs(tree.above)),
    el("table", {}, el("thead", {}, head), el("tbody", {}, body)),
    tree.filter && !tree.rows && el("p", { class: "muted" }, FILTERS[tree.filter][1]),
  );
}

// Names start from the first, the share served from the least, and the rest from the most.
function heading(key, text, title) {
  const first = key === "name" || key === "served" ? key : `-${key}`;
  const direction = { [key]: "ascending", [`-${key}`]: "descending" }[order()];
  const next = direction ? (direction === "ascending" ? `-${key}` : key) : first;
  const button = el("button", { "data-action": "sort", "data-value": next }, text);
  return el("th", { scope: "col", title, class: key === "name" ? null : key, "aria-sort": direction }, button);
}

function childRows(page, level) {
  const rows = page.children.map((row, index) => {
    const below = page.below[index];
    return [nodeRow(row, page, level, Boolean(below)), below && childRows(below, level + 1)];
  });
  const span = 6 + Object.values(extra).filter(Boolean).length;
  return [page.rows > PAGE && pager(page, level, span), rows];
}

function nodeRow(row, page, level, isOpen) {
  const { node, plan } = row;
  const toggle =
    row.children && level
      ? el("button", {
          class: "toggle",
          "data-action": "toggle",
          "data-node": node,
          "data-level": level,
          "aria-expanded": String(isOpen),
          "aria-label": `Children of ${node}`,
        })
      : el("span", { class: "toggle" });
  const label = el(
    "div",
    { class: `label level${level}` },
    level > 0 && toggle,
    el("button", { class: row.children ? "name inner" : "name", title: node }, named(node)),
    row.children > 0 && el("span", { class: "count", title: "Nodes below it" }, number(row.descendants)),
    plan && promises(plan),
  );
  return el(
    "tr",
    { "data-action": "select", "data-node": node, "aria-current": node === view.node && "true" },
    el("th", { scope: "row" }, label),
    extra.shares && el("td", { class: "shares muted" }, plan.shares !== null && number(plan.shares)),
    extra.saved &&
      el("td", { class: "saved muted", title: `Earns ${number(plan.income)} a minute` }, number(Math.round(plan.balance))),
    figureCells(row, page),
  );
}

// A cell has a line for each resource, so that different ones are not added up.
function figureCells(row, page) {
  const prices = page.zones[row.zone];
  const lines = extra.resource
    ? row.by_resource.toSorted((one, other) => byName(one.resource, other.resource))
    : [{ ...row.subtree, holds: row.own.supply }];
  const cell = (kind, text, title) => el("td", { class: kind, title }, lines.map((line) => el("div", {}, text(line))));
  const ofBids = (text) => (line) => line.bids > 0 && text(line);
  const more = row.more_resources > 0 && el("div", {}, `${number(row.more_resources)} more`);
  const names = lines.map(({ resource }) => extra.resource && el("div", { title: resource }, named(shortName(resource, page.market, page.resources))));
  const isOwnPrice = row.zone === row.node;
  return [
    extra.resource && el("td", { class: "resource muted" }, names, more),
    cell("holds", ({ holds }) => holds > 0 && number(holds)),
    cell(
      isOwnPrice ? "price" : "price muted",
      ({ resource }) => range(resource ? [prices[resource]] : Object.values(prices)),
      isOwnPrice ? null : `As at ${row.zone}`,
    ),
    extra.used && cell("used muted", ofBids(({ used }) => number(used))),
    cell("granted", ofBids(({ granted }) => number(granted))),
    cell("asked muted", ofBids(({ cap }) => number(cap))),
    cell("served", ofBids(({ granted, cap }) => meter(granted, cap))),
  ];
}

function promises({ guarantees, limit, under_notice: kept }) {
  const tag = (kind, title, text) => el("span", { class: `tag ${kind}`, title }, text);
  return [
    Object.entries(guarantees).map(([resource, quantity]) =>
      tag("good", `Guaranteed ${number(quantity)} ${resource}`, `≥ ${number(quantity)}`),
    ),
    limit !== null && tag("limit", `Takes at most ${number(limit)} from above`, `≤ ${number(limit)}`),
    kept > 0 && tag("bad", `Loses ${number(kept)} when its notice runs out`, `↓ ${number(kept)}`),
  ];
}

function range(prices) {
  const offered = prices.filter((value) => value !== null);
  if (!offered.length) return price(null);
  const [low, high] = [price(Math.min(...offered)), price(Math.max(...offered))];
  return low === high ? low : `${low} – ${high}`;
}

function pager({ node: { node }, rows, offset }, level, span) {
  const last = (Math.ceil(rows / PAGE) - 1) * PAGE;
  const turn = (sign, name, to) =>
    el(
      "button",
      {
        "data-action": "page",
        "data-node": node,
        "data-offset": to,
        "aria-label": name,
        disabled: to === offset,
      },
      sign,
    );
  const controls = el(
    "div",
    { class: `label level${level}` },
    turn("«", "First page", 0),
    turn("‹", "Previous page", Math.max(offset - PAGE, 0)),
    turn("›", "Next page", Math.min(offset + PAGE, last)),
    turn("»", "Last page", last),
    el(
      "span",
      {},
      `${number(offset + 1)} to ${number(Math.min(offset + PAGE, rows))} of ${number(rows)}`,
    ),
  );
  return el("tr", { class: "pager" }, el("td", { colspan: span }, controls));
}
