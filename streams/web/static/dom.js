// Builds elements. Strings only ever become text nodes, so no name can become markup.

const SVG_TAGS = new Set(["svg", "path", "line", "text", "rect", "circle"]);

export const byId = (id) => document.getElementById(id);

const present = (children) => children.flat(Infinity).filter((child) => child || child === 0);

export function el(tag, attributes = {}, ...children) {
  const element = SVG_TAGS.has(tag)
    ? document.createElementNS("http://www.w3.org/2000/svg", tag)
    : document.createElement(tag);
  for (const [name, value] of Object.entries(attributes)) {
    if (value !== undefined && value !== null && value !== false) element.setAttribute(name, value);
  }
  element.append(...present(children));
  return element;
}

// Changes only what differs, so focus, scrolling, selected text and a click under way outlive a round.
export function show(parent, ...children) {
  patchChildren(parent, el("div", {}, children));
}

function patchChildren(old, fresh) {
  const [before, after] = [[...old.childNodes], [...fresh.childNodes]];
  after.forEach((node, index) => (before[index] ? patch(before[index], node) : old.append(node)));
  for (const node of before.slice(after.length)) node.remove();
}

function patch(old, fresh) {
  if (old.isEqualNode(fresh)) return;
  if (old.nodeName !== fresh.nodeName || old.nodeType === Node.TEXT_NODE) return old.replaceWith(fresh);
  for (const { name } of [...old.attributes]) if (!fresh.hasAttribute(name)) old.removeAttribute(name);
  for (const { name, value } of fresh.attributes) old.setAttribute(name, value);
  patchChildren(old, fresh);
}

// A user's name, set apart so that right-to-left text cannot reorder what stands beside it.
export const named = (name) => el("bdi", {}, name);

export const nodeButton = (node) =>
  el("button", { class: "link", "data-action": "reveal", "data-node": node, title: node }, named(node));

// The way down to a node, with the middle of a long one left out.
export function crumbs(path) {
  const hidden = path.length - 4;
  const steps =
    hidden > 1
      ? [
          nodeButton(path[0]),
          el("span", {}, `${hidden.toLocaleString("en")} more`),
          ...path.slice(-3).map(nodeButton),
        ]
      : path.map(nodeButton);
  return el("nav", { class: "crumbs", "aria-label": "Path" }, steps);
}

export function meter(granted, cap) {
  const share = cap === "unlimited" || !cap ? 0 : Math.min(granted / cap, 1);
  const fill = el("rect", {
    class: share > 0.9999 ? "full" : "part",
    width: `${100 * share}%`,
    height: "100%",
  });
  return el("svg", { class: "meter", "aria-hidden": "true" }, fill);
}

// A row of buttons, of which one is pressed. `options` are [value, text].
export const choices = (action, options, chosen) =>
  el(
    "div",
    { class: "choices", role: "group" },
    options.map(([value, text]) =>
      el("button", { "data-action": action, "data-value": value, "aria-pressed": String(value === chosen) }, text),
    ),
  );
