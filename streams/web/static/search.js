// The search box. Choosing a match is a click on it, which the page takes like any other.

import { Refusal, coalesced, get } from "./api.js";
import { byId, el, named, show } from "./dom.js";
import { view } from "./view.js";

const [box, list] = [byId("search"), byId("matches")];
let found = null;
let active = 0;

const search = coalesced(async () => {
  const text = box.value.trim();
  let answer = null;
  try {
    if (text) answer = await get("search", { market: view.market, text });
  } catch (error) {
    answer = { matches: [], error: error instanceof Refusal ? error.message : "The worker did not answer." };
  }
  if (text !== box.value.trim()) return;
  [found, active] = [answer && { ...answer, text }, 0];
  draw();
});

function draw() {
  list.hidden = !found || document.activeElement !== box;
  box.setAttribute("aria-expanded", !list.hidden);
  box.setAttribute("aria-activedescendant", `match${active}`);
  if (list.hidden) return;
  const options = found.matches.map(({ node, parent }, index) =>
    el(
      "li",
      {
        id: `match${index}`,
        role: "option",
        "aria-selected": String(index === active),
        "data-action": "reveal",
        "data-node": node,
      },
      named(node),
      parent !== null && el("span", { class: "muted" }, named(parent)),
    ),
  );
  const note = options.length
    ? found.more && "There are more. Keep typing."
    : (found.error ?? "No node matches.");
  show(list, options, note && el("li", { class: "muted" }, note));
  byId(`match${active}`)?.scrollIntoView({ block: "nearest" });
}

function dismiss() {
  box.value = "";
  found = null;
  box.blur();
}

box.addEventListener("input", search);
box.addEventListener("focus", search);
box.addEventListener("blur", draw);
box.addEventListener("keydown", async (event) => {
  const step = { ArrowDown: 1, ArrowUp: -1 }[event.key];
  if (step && found?.matches.length) {
    event.preventDefault();
    active = (active + step + found.matches.length) % found.matches.length;
    draw();
  } else if (event.key === "Enter" && !event.isComposing) {
    if (found?.text !== box.value.trim()) await search();
    if (!list.hidden) byId(`match${active}`)?.click();
  } else if (event.key === "Escape") dismiss();
});
// The box would lose its focus, and so hide the list, before the click came.
list.addEventListener("mousedown", (event) => event.preventDefault());
list.addEventListener("click", (event) => event.target.closest("[data-node]") && dismiss());
addEventListener("keydown", (event) => {
  if (event.key !== "/" || event.target === box || event.ctrlKey || event.metaKey) return;
  event.preventDefault();
  box.focus();
});
