// Builds and updates elements. A string always becomes text, never markup.

const HANDLERS = ["onclick", "onchange"];

/** h("a.button", { href }, "Open"). The attributes may be left out, and children that are false are skipped. */
export function h(selector, ...content) {
  return build((tag) => document.createElement(tag), selector, content);
}

export function svg(selector, ...content) {
  return build((tag) => document.createElementNS("http://www.w3.org/2000/svg", tag), selector, content);
}

/**
 * Makes `parent` show `children`, changing only what differs, so that focus and a finger on a button survive an
 * update. An element whose `data-key` differs is another thing, and is replaced.
 */
export function paint(parent, ...children) {
  const wanted = toNodes(children);
  wanted.forEach((node, index) => {
    const shown = parent.childNodes[index];
    if (!shown) parent.append(node);
    else if (shown.nodeName !== node.nodeName || shown.dataset?.key !== node.dataset?.key)
      shown.replaceWith(node);
    else if (node instanceof Element) update(shown, node);
    else if (shown.data !== node.data) shown.data = node.data;
  });
  while (parent.childNodes.length > wanted.length) parent.lastChild.remove();
}

function update(shown, wanted) {
  for (const name of shown.getAttributeNames()) {
    if (!wanted.hasAttribute(name)) shown.removeAttribute(name);
  }
  for (const { name, value } of wanted.attributes) {
    if (shown.getAttribute(name) !== value) shown.setAttribute(name, value);
  }
  for (const name of HANDLERS) shown[name] = wanted[name];
  paint(shown, [...wanted.childNodes]);
}

function build(create, selector, content) {
  const [tag, ...classes] = selector.split(".");
  const element = create(tag || "div");
  if (classes.length) element.classList.add(...classes);
  const attributes = content[0]?.constructor === Object ? content.shift() : {};
  for (const [name, value] of Object.entries(attributes)) {
    if (name.startsWith("on")) element[name] = value;
    else if (value !== false && value != null) element.setAttribute(name, value === true ? "" : value);
  }
  element.append(...toNodes(content));
  return element;
}

function toNodes(children) {
  return children
    .flat(Infinity)
    .filter((child) => child || child === 0)
    .map((child) => (child instanceof Node ? child : document.createTextNode(child)));
}
