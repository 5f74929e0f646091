// Draws a schema: a box for each type, and an arrow from each relation to those that it gives or takes away.

import { HEAD, layOut, PAD, ROW } from "./diagram-layout.js";
import { h, newId, svg, swap } from "./dom.js";
import { text } from "./names.js";

const SMALLEST_SCALE = 0.8;
const LINES = {
  same: "Of the same resource",
  userset: "Through a userset",
  linked: "From a linked resource",
  excluded: "But not",
};
const HINT = "An arrow leads to what a relation gives. Point at a relation to see its definition and its lines.";

const kindOf = (edge) => (edge.excluded ? "excluded" : edge.how);
const nameOf = (row) => `${row.box.type}#${row.relation}`;

function marker(id, kind) {
  const size = { viewBox: "0 0 8 8", markerWidth: 8, markerHeight: 8, markerUnits: "userSpaceOnUse" };
  return svg(
    "marker",
    { id: `${id}-${kind}`, class: kind, refX: 7, refY: 4, orient: "auto", ...size },
    svg("path", { d: kind === "excluded" ? "M5 0h3v8H5Z" : "M0 .5 8 4 0 7.5Z" }),
  );
}

function line(id, kind, how, d, title) {
  return svg("path.edge", { class: `${how} ${kind}`, d, "marker-end": `url(#${id}-${kind})` }, title);
}

function legend(id) {
  const sample = (kind) =>
    svg("svg", { width: 30, height: 10, "aria-hidden": "true" }, line(id, kind, kind, "M0 5h29"));
  return h(
    "ul.key",
    Object.entries(LINES).map(([kind, meaning]) => h("li", sample(kind), meaning)),
  );
}

export function diagram(types) {
  const [related, bare] = [true, false].map((wanted) => types.filter((it) => it.relations.length > 0 === wanted));
  const others =
    bare.length > 0 && h("p", "Without relations: ", h("code", text(bare.map((it) => it.type).join(", "))));
  if (!related.length) return h("figure.diagram", h("figcaption", others));

  const { boxes, edges, width, height } = layOut(related);
  const id = newId();
  const caption = h("p.definition", HINT);
  const drawn = new Map();

  function light(row) {
    const own = edges.filter((it) => it.upper === row || it.lower === row);
    const linkOf = (edge) => edge.upper.box.rows.find((it) => it.relation === edge.link);
    const lit = new Set([row, ...own.flatMap((it) => [it, it.upper, it.lower, linkOf(it)])]);
    for (const [part, element] of drawn) element.classList.toggle("dimmed", Boolean(row) && !lit.has(part));
    swap(caption, row ? h("code", h("strong", text(nameOf(row))), ": ", text(row.expression)) : HINT);
  }

  function drawRow(row) {
    const { x, y, width: across } = row.box;
    const [on, off] = [() => light(row), () => light(null)];
    const handlers = { onpointerenter: on, onfocus: on, onpointerleave: off, onblur: off };
    const element = svg(
      "g.relation",
      { tabindex: 0, role: "img", "aria-label": `${nameOf(row)}: ${row.expression}`, ...handlers },
      svg("rect", { x: x + 2, y: y + row.offset - ROW / 2, width: across - 4, height: ROW, rx: 5 }),
      svg("text", { x: x + PAD, y: y + row.offset + 4 }, row.label),
    );
    drawn.set(row, element);
    return element;
  }

  const drawBox = ({ x, y, width: across, height: down, type, label, rows }) =>
    svg(
      "g.box",
      { role: "group", "aria-label": type },
      svg("rect.frame", { x, y, width: across, height: down, rx: 8 }),
      svg("path.frame", { d: `M${x} ${y + HEAD}h${across}` }),
      svg("text.name", { x: x + PAD, y: y + 20 }, label),
      rows.map(drawRow),
    );

  function drawEdge(edge) {
    const said = `${nameOf(edge.lower)} ${edge.excluded ? "takes away" : "gives"} ${nameOf(edge.upper)}`;
    drawn.set(edge, line(id, kindOf(edge), edge.how, edge.path, svg("title", said)));
    return drawn.get(edge);
  }

  const picture = svg(
    "svg",
    { viewBox: `0 0 ${width} ${height}`, role: "group", "aria-label": "Diagram of the schema" },
    svg(
      "defs",
      Object.keys(LINES).map((kind) => marker(id, kind)),
    ),
    boxes.map(drawBox),
    edges.map(drawEdge),
  );
  Object.assign(picture.style, { maxWidth: `${width}px`, minWidth: `${width * SMALLEST_SCALE}px` });
  return h("figure.diagram", h("div.canvas", picture), h("figcaption", caption, legend(id), others));
}
