// Building and updating the page. Strings only ever become text nodes, never markup.

export const $ = (id) => document.getElementById(id);

export function make(tag, className, ...children) {
  const node = document.createElement(tag);
  node.className = className;
  node.append(...children);
  return node;
}

// Leaves an unchanged node alone, so that text in it can be selected.
export function setText(node, text) {
  if (node.textContent !== text) node.textContent = text;
}

// Keeps one child for each item. `build` runs once for a key, and returns the node and its updater.
// So the key must have all that the updater leaves alone, which a reload may change.
export function keep(parent, items, keyOf, build) {
  const before = parent.kept ?? new Map();
  parent.kept = new Map();
  for (const item of items) {
    const key = keyOf(item);
    parent.kept.set(key, before.get(key) ?? build(item));
    parent.kept.get(key)[1]?.(item);
  }
  for (const [key, [node]] of before) if (!parent.kept.has(key)) node.remove();
  [...parent.kept.values()].forEach(([node], at) => {
    if (parent.children[at] !== node) parent.insertBefore(node, parent.children[at] ?? null);
  });
}

// A row of named figures, from [name, value, isBad].
export function figures(parent, items) {
  keep(parent, items, ([name]) => name, ([name]) => {
    const value = make("b", "");
    const node = make("span", "", name, value);
    return [node, ([, text, isBad]) => {
      setText(value, String(text));
      node.classList.toggle("error", Boolean(isBad));
    }];
  });
}

export function button(text, onclick, className = "") {
  return Object.assign(make("button", className, text), { onclick });
}

// Keeps a select's options, from [value, text], and leaves it alone while they are the same.
export function options(select, items) {
  keep(select, items, String, ([value, text]) => [Object.assign(make("option", "", text), { value })]);
}
