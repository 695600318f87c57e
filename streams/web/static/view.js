// What the user has chosen and opened. The choices are kept in the address, so that a link brings them back.

export const PAGE = 50;
export const MOST_LEVELS = 8;

export const view = {
  market: null,
  resource: null,
  node: null,
  sum: null, // Whether different resources are added up.
  sort: null,
  filter: null,
  range: null,
  top: null, // The node that the org chart starts from; null for the root.
  open: new Map(), // For each node whose children show: the offset of their page.
};

const CHOICES = ["market", "resource", "node", "sum", "sort", "filter", "range"];
const [SORT, FILTER] = [/^-?(name|shares|saved|used|granted|asked|served)$/, /^(short|starved|notice)$/];

export const order = () => view.sort ?? (view.filter ? "served" : "name");

export function readAddress() {
  const given = new URLSearchParams(location.hash.slice(1));
  for (const name of CHOICES) view[name] = given.get(name) || null;
  if (!SORT.test(view.sort)) view.sort = null;
  if (!FILTER.test(view.filter)) view.filter = null;
}

export function writeAddress() {
  const chosen = CHOICES.filter((name) => view[name] !== null).map((name) => [name, view[name]]);
  const hash = `#${new URLSearchParams(chosen)}`;
  if (hash !== location.hash) history.replaceState(null, "", hash);
}

// Opens the way to the last node of a path. Deep down, the chart starts from a node nearby.
export function openPath(path) {
  const start = path.length > MOST_LEVELS ? path.length - MOST_LEVELS / 2 : 0;
  view.top = start ? path[start].node : null;
  for (let level = start + 1; level < path.length; level++) {
    view.open.set(path[level - 1].node, path[level].index - (path[level].index % PAGE));
  }
}
