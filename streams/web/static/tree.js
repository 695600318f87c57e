// The org chart: the pages that are open, as one table.

import { get, nullIfMissing } from "./api.js";
import { byId, crumbs, el, meter, named, show } from "./dom.js";
import { MOST_LEVELS, PAGE, view } from "./view.js";
import { number, price, shortName } from "./words.js";

const MOST_PRICE_COLUMNS = 4;

// Gives the top's page, with those of its open children in `below`, and so on down.
export async function loadTree({ market, resource, top }) {
  async function branch(node, level) {
    const ask = (offset) => get("tree", { market, resource, node, offset, limit: PAGE });
    let page = await ask(view.open.get(node) ?? 0);
    // The root's name, and so its offset, is only known now. And a last page may have emptied.
    const last = Math.max(Math.ceil(page.node.children / PAGE) - 1, 0) * PAGE;
    const offset = Math.min(view.open.get(page.node.node) ?? 0, last);
    if (offset !== page.offset) page = await ask(offset);
    const isOpen = (row) => row.children && view.open.has(row.node) && level + 1 < MOST_LEVELS;
    page.below = await Promise.all(
      page.children.map((row) => (isOpen(row) ? branch(row.node, level + 1).catch(nullIfMissing) : null)),
    );
    return page;
  }
  const [page, above] = await Promise.all([branch(top, 0), top && get("path", { market, node: top })]);
  return { ...page, resource, above: above ? above.path.slice(0, -1).map((step) => step.node) : [] };
}

export const isAllOf = (round, page) =>
  page.round === round && page.below.every((below) => !below || isAllOf(round, below));

// The columns that only some markets have a use for. The root's row tells which.
const extraColumns = ({ plan, subtree }, { children }) => ({
  shares: children.some((row) => row.plan && row.plan.shares !== null),
  used: "used" in subtree,
  saved: Boolean(plan) && plan.balance !== null,
});

let extra = {};

export function drawTree(tree) {
  extra = extraColumns(tree.node, tree);
  const resources = tree.resource ? [tree.resource] : tree.resources;
  const columns = resources.length && resources.length <= MOST_PRICE_COLUMNS ? resources : null;
  const heading = (text, title, kind) => el("th", { scope: "col", title, class: kind }, text);
  const priceHeading = (text, title) => heading([el("small", {}, "price"), named(text)], title, "price");
  const head = el(
    "tr",
    {},
    heading("Org chart"),
    extra.shares && heading("Shares", "Its weight among its siblings", "shares"),
    extra.saved && heading("Saved", "The credits that it and all below it have saved", "saved"),
    heading("Holds", "The supply at this node, which serves only it and those below it", "holds"),
    columns?.map((name) => priceHeading(shortName(name, tree.market, tree.resources), name)) ??
      priceHeading("range", "From the cheapest resource to the dearest. Choose one above to see its own."),
    extra.used && heading("Used", "By the jobs of this node and all below it", "used"),
    heading("Granted", "To this node and all below it", "granted"),
    heading("Asked", "The caps of this node and all below it", "asked"),
    heading("", null, "fill"),
  );
  const body = [nodeRow(tree.node, tree, 0, true, columns), childRows(tree, 1, columns)];
  show(
    byId("tree"),
    el("div", {}, tree.above.length > 0 && crumbs(tree.above)),
    el("table", {}, el("thead", {}, head), el("tbody", {}, body)),
  );
}

function childRows(page, level, columns) {
  const rows = page.children.map((row, index) => {
    const below = page.below[index];
    return [
      nodeRow(row, page, level, Boolean(below), columns),
      below && childRows(below, level + 1, columns),
    ];
  });
  const span = 5 + (columns?.length ?? 1) + Object.values(extra).filter(Boolean).length;
  return [page.node.children > PAGE && pager(page, level, span), rows];
}

function nodeRow(row, page, level, isOpen, columns) {
  const { own, subtree, node, plan } = row;
  const prices = page.zones[row.zone];
  const isZone = row.zone === node;
  const priceCell = (text) =>
    el("td", { class: isZone ? "price" : "price muted", title: isZone ? null : `As at ${row.zone}` }, text);
  const below = subtree.supply > own.supply ? `${number(subtree.supply)} with those below it` : null;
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
    el("td", { class: "holds", title: below }, own.supply > 0 && number(own.supply)),
    columns?.map((name) => priceCell(price(prices[name]))) ?? priceCell(range(Object.values(prices))),
    extra.used && el("td", { class: "used muted" }, subtree.bids > 0 && number(subtree.used)),
    el("td", { class: "granted" }, subtree.bids > 0 && number(subtree.granted)),
    el("td", { class: "asked muted" }, subtree.bids > 0 && number(subtree.cap)),
    el("td", { class: "fill" }, subtree.bids > 0 && meter(subtree.granted, subtree.cap)),
  );
}

function promises({ guarantees, limit }) {
  const tag = (kind, title, text) => el("span", { class: `tag ${kind}`, title }, text);
  return [
    Object.entries(guarantees).map(([resource, quantity]) =>
      tag("good", `Guaranteed ${number(quantity)} ${resource}`, `≥ ${number(quantity)}`),
    ),
    limit !== null && tag("limit", `Takes at most ${number(limit)} from above`, `≤ ${number(limit)}`),
  ];
}

function range(prices) {
  const offered = prices.filter((value) => value !== null);
  if (!offered.length) return price(null);
  const [low, high] = [price(Math.min(...offered)), price(Math.max(...offered))];
  return low === high ? low : `${low} – ${high}`;
}

function pager({ node: { node, children }, offset }, level, span) {
  const last = (Math.ceil(children / PAGE) - 1) * PAGE;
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
      `${number(offset + 1)} to ${number(Math.min(offset + PAGE, children))} of ${number(children)}`,
    ),
  );
  return el("tr", { class: "pager" }, el("td", { colspan: span }, controls));
}
