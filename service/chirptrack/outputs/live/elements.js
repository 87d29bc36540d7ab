// Changes the page in place, and only where it differs, so that a selection lasts and a screen reader stays quiet.
// Text goes in as text, never as markup.

export const byId = (id) => document.getElementById(id);

export function element(tag, ...children) {
  const node = document.createElement(tag);
  node.append(...children);
  return node;
}

export function setText(node, value) {
  const [text, old] = [String(value), node.textContent];
  if (text === old) return;
  if (!node.firstChild) return node.append(text);
  const shorter = Math.min(text.length, old.length);
  let [start, end] = [0, 0];
  while (start < shorter && text[start] === old[start]) start++;
  while (start + end < shorter && text.at(-1 - end) === old.at(-1 - end)) end++;
  node.firstChild.replaceData(start, old.length - start - end, text.slice(start, text.length - end));
}

// Gives `parent` one child for each item. `make` makes a blank one, and `fill` takes the child and its item.
export function setChildren(parent, items, make, fill = setText) {
  while (parent.children.length > items.length) parent.lastElementChild.remove();
  items.forEach((item, index) => fill(parent.children[index] ?? parent.appendChild(make()), item));
}
