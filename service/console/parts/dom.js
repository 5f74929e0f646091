// Builds and replaces elements. A string only ever becomes a text node or an attribute's value, never markup.

function nodes(children) {
  return children.flat(Infinity).filter((child) => child || child === 0);
}

/**
 * `h("a.button", {href, onclick}, ...children)`. The attributes are optional.
 * Attributes and children that are null, undefined or false are left out.
 */
export function h(selector, ...children) {
  return build("http://www.w3.org/1999/xhtml", selector, children);
}

/** As `h`, for the elements of a drawing. */
export function svg(selector, ...children) {
  return build("http://www.w3.org/2000/svg", selector, children);
}

function build(namespace, selector, children) {
  const [tag, ...classes] = selector.split(".");
  const element = document.createElementNS(namespace, tag);
  const attributes = children[0]?.constructor === Object ? children.shift() : {};
  for (const [name, value] of Object.entries(attributes)) {
    if (value === null || value === undefined || value === false) continue;
    if (name.startsWith("on")) element.addEventListener(name.slice(2), value);
    else element.setAttribute(name, value === true ? "" : value);
  }
  if (classes.length) element.classList.add(...classes);
  element.append(...nodes(children));
  return element;
}

function signature(element) {
  const name = element.ariaLabel ?? element.getAttribute("name") ?? element.textContent;
  return JSON.stringify([element.tagName, element.closest("[data-key]")?.dataset.key, name]);
}

/** Replace a container's children. What had the focus keeps it, and `details` with a `data-key` stay open. */
export function swap(container, ...children) {
  const focused = container.contains(document.activeElement) ? document.activeElement : null;
  const wanted = focused && signature(focused);
  const opened = new Set([...container.querySelectorAll("details[data-key][open]")].map((it) => it.dataset.key));
  container.replaceChildren(...nodes(children));
  for (const details of container.querySelectorAll("details[data-key]"))
    details.open ||= opened.has(details.dataset.key);
  if (!focused || focused === container) return;
  const twin = [...container.querySelectorAll(focused.tagName)].find((it) => !it.disabled && signature(it) === wanted);
  if (!twin) container.tabIndex = -1;
  (twin ?? container).focus({ preventScroll: true });
}

let lastId = 0;

export function newId() {
  return `id-${++lastId}`;
}
