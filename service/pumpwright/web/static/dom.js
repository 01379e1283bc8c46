// Strings become text nodes and nothing here parses markup, so operators' text stays text.
export function el(selector, ...children) {
  const [tag, ...classes] = selector.split(".").filter(Boolean);
  const node = document.createElement(tag);
  if (classes.length) node.className = classes.join(" ");
  node.append(...children.flat().filter(Boolean));
  return node;
}

export function svg(tag, attributes = {}, ...children) {
  const node = document.createElementNS("http://www.w3.org/2000/svg", tag);
  for (const [name, value] of Object.entries(attributes)) node.setAttribute(name, value);
  node.append(...children.flat().filter(Boolean));
  return node;
}

// Leaves unchanged content alone, so that a selection survives and a screen reader stays quiet.
export function fill(node, ...children) {
  const fresh = el("div", ...children);
  const same = fresh.childNodes.length === node.childNodes.length &&
    [...fresh.childNodes].every((child, index) => child.isEqualNode(node.childNodes[index]));
  if (!same) node.replaceChildren(...fresh.childNodes);
}

export const byId = (id) => document.getElementById(id);
