// What a user could not read or reach: in the open dialog, or else on the page.
() => {
  const dialog = document.querySelector("dialog[open]");
  const scope = dialog ?? document.body;
  const faults = new Set();
  const name = (it) => `${it.parentElement.className}>${it.localName}.${it.className} "${it.textContent.slice(0, 20)}"`;
  const isShown = (it) => it.checkVisibility() && !it.closest(".unseen, .skip, svg, #toasts, option, textarea");
  // These have a ground of their own, and what they cover can be scrolled out from under them.
  const floats = (it) => Boolean(it.closest("td[data-label=Manage], .diagram figcaption"));
  const across = (one, other) => Math.min(one.right, other.right) - Math.max(one.left, other.left);
  const down = (one, other) => Math.min(one.bottom, other.bottom) - Math.max(one.top, other.top);

  /** The part of a box that is not cut off or scrolled out of an element around it. */
  function clipped({ left, right, top, bottom }, element) {
    for (let it = element; it !== scope.parentElement; it = it.parentElement) {
      if (getComputedStyle(it).overflowX === "visible") continue;
      const edge = it.getBoundingClientRect();
      [left, right] = [Math.max(left, edge.left), Math.min(right, edge.right)];
      [top, bottom] = [Math.max(top, edge.top), Math.min(bottom, edge.bottom)];
    }
    return { left, right, top, bottom };
  }

  scrollTo(0, 0);
  if (document.documentElement.scrollWidth > innerWidth) faults.add("the page scrolls sideways");
  for (const it of dialog ? [dialog, ...dialog.querySelectorAll("div, form")] : []) {
    const scrolls = getComputedStyle(it).overflowX === "auto" && it.scrollWidth > it.clientWidth;
    if (scrolls && !it.matches(".tree")) faults.add(`${name(it)} scrolls sideways`);
  }

  const boxes = [...scope.querySelectorAll("button, input, select")]
    .filter((it) => isShown(it) && it.type !== "radio")
    .map((it) => [it, clipped(it.getBoundingClientRect(), it.parentElement)]);
  for (const texts = document.createTreeWalker(scope, NodeFilter.SHOW_TEXT); texts.nextNode(); ) {
    const element = texts.currentNode.parentElement;
    if (!texts.currentNode.data.trim() || !isShown(element)) continue;
    const range = new Range();
    range.selectNode(texts.currentNode);
    for (const line of range.getClientRects()) boxes.push([element, clipped(line, element)]);
  }
  boxes.forEach(([element, box], index) => {
    if (box.right <= box.left || box.bottom <= box.top) return;
    const frame = element.closest("td, .card, .note, .sidebar, .top-bar, dialog")?.getBoundingClientRect();
    // A space at the end of a line hangs over it.
    if (frame && (box.right > frame.right + 8 || box.left < frame.left - 1)) faults.add(`${name(element)} sticks out`);
    for (const [other, its] of boxes.slice(0, index)) {
      if (across(box, its) > 2 && down(box, its) > 5 && !other.contains(element) && floats(element) === floats(other))
        faults.add(`${name(element)} overprints ${name(other)}`);
    }
  });

  for (const it of scope.querySelectorAll(dialog ? "footer button, [role=alert]" : ".caller button")) {
    const { left, right, top, bottom } = it.getBoundingClientRect();
    const isOnTop = (y) => it.contains(document.elementFromPoint((left + right) / 2, y));
    if (left < 0 || right > innerWidth || !isOnTop(top + 2) || (it.role !== "alert" && !isOnTop(bottom - 2)))
      faults.add(`${name(it)} is out of sight`);
  }
  const bar = scope.querySelector(".top");
  if (bar && getComputedStyle(bar).position === "sticky" && bar.offsetHeight > innerHeight / 4)
    faults.add("the top bar covers the page");
  return [...faults];
};
