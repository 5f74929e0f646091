// Places a schema's types in columns, so that what a relation rests on lies to its left.
// A line that crosses a column gets a lane there, and so never passes behind a type.

export const ROW = 24;
export const HEAD = 30;
export const PAD = 10;
const LETTER = 7.3;
const LOOP = 8;
const MOST_LOOPS = 8;
const LANE = 8;
const GAP = { x: 52, y: 22 };
const LONGEST = 26;
const SWEEPS = 4;

const cut = (name) => ([...name].length > LONGEST ? `${[...name].slice(0, LONGEST - 1).join("")}…` : name);
const sum = (numbers) => numbers.reduce((total, it) => total + it, 0);

function boxOf({ type, relations }) {
  const box = { type, label: cut(type), y: 0, height: HEAD + relations.length * ROW + (relations.length ? 4 : 0) };
  const middleOf = (index) => HEAD + (index + 0.5) * ROW + 2;
  box.rows = relations.map((it, index) => ({ ...it, box, label: cut(it.relation), offset: middleOf(index) }));
  return box;
}

function edgesOf(boxes) {
  const rows = new Map(boxes.flatMap((box) => box.rows.map((row) => [`${box.type}#${row.relation}`, row])));
  return [...rows.values()].flatMap((upper) =>
    upper.rests_on.map((it) => ({ ...it, upper, lower: rows.get(`${it.type}#${it.relation}`) })),
  );
}

/** Each box lies right of those that it rests on. Where types rest on each other, one line runs backwards. */
function rank(boxes, crossing) {
  const into = Map.groupBy(crossing, (it) => it.upper.box);
  const entered = new Set();
  const visit = (box) => {
    if (entered.has(box)) return box.column ?? -1;
    entered.add(box);
    return (box.column = 1 + Math.max(-1, ...(into.get(box) ?? []).map((it) => visit(it.lower.box))));
  };
  boxes.toReversed().forEach(visit);
}

/** Gives each edge its `stops` from left to right. Lines that leave one relation share their lanes. */
function columnsOf(boxes, crossing) {
  const columns = [];
  for (const box of boxes) (columns[box.column] ??= []).push(box);
  for (const edge of crossing) {
    edge.backwards = edge.lower.box.column > edge.upper.box.column;
    const [left, right] = edge.backwards ? [edge.upper, edge.lower] : [edge.lower, edge.upper];
    edge.stops = [left];
    for (let column = left.box.column + 1; column < right.box.column; column += 1) {
      const key = [column, edge.how, edge.excluded, edge.backwards].join();
      if (!(left.lanes ??= {})[key]) columns[column].push((left.lanes[key] = { y: 0, height: LANE }));
      edge.stops.push({ box: left.lanes[key], offset: LANE / 2 });
    }
    edge.stops.push(right);
  }
  return columns;
}

const heightOf = (stop) => stop.box.y + stop.offset;
const gapBetween = (one, other) => (one.rows && other.rows ? GAP.y : one.rows || other.rows ? GAP.y / 2 : 0);

/** Stacks a column in the order of where its lines want each item, centred on those wishes. */
function settle(column, pulls) {
  const wish = (box) => {
    const wanted = (pulls.get(box) ?? []).map(([own, other]) => heightOf(other) - own.offset);
    return wanted.length ? sum(wanted) / wanted.length : box.y;
  };
  const wishes = new Map(column.map((box) => [box, wish(box)]));
  column.sort((one, other) => wishes.get(one) + one.height / 2 - wishes.get(other) - other.height / 2);
  column.forEach((box, index) => {
    const above = column[index - 1];
    box.y = above ? above.y + above.height + gapBetween(above, box) : 0;
  });
  const shift = sum(column.map((box) => wishes.get(box) - box.y)) / column.length;
  for (const box of column) box.y += shift;
}

function arrange(columns, crossing) {
  const steps = crossing.flatMap(({ stops }) => stops.slice(1).map((stop, index) => [stop, stops[index]]));
  const fromLeft = Map.groupBy(steps, ([own]) => own.box);
  const fromRight = Map.groupBy(
    steps.map((it) => it.toReversed()),
    ([own]) => own.box,
  );
  for (const column of columns) settle(column, new Map());
  for (let sweep = 0; sweep < SWEEPS; sweep += 1) {
    for (const column of columns.toReversed()) settle(column, fromRight);
    for (const column of columns) settle(column, fromLeft);
  }
  const top = Math.min(...columns.map(([first]) => first.y));
  for (const box of columns.flat()) box.y = Math.round(box.y - top) + 1;
}

/** Lines within a type loop in a gutter on its right, the short ones innermost. Returns the gutter's width. */
function nestLoops(loops) {
  const span = (it) => [it.lower.offset, it.upper.offset].sort((one, other) => one - other);
  const length = (it) => Math.abs(it.lower.offset - it.upper.offset);
  const taken = [];
  for (const loop of loops.toSorted((one, other) => length(one) - length(other))) {
    const [top, bottom] = span(loop);
    const overlaps = ([otherTop, otherBottom]) =>
      top === otherTop || bottom === otherBottom || (top < otherBottom && otherTop < bottom);
    loop.depth = 0;
    while (loop.depth < MOST_LOOPS && taken[loop.depth]?.some(overlaps)) loop.depth += 1;
    (taken[loop.depth] ??= []).push([top, bottom]);
  }
  return taken.length && 12 + taken.length * LOOP;
}

function loopPath({ lower, upper, depth, excluded }) {
  const { x, width, gutter } = upper.box;
  const [start, reach] = [x + width - PAD - gutter, 10 + depth * LOOP];
  const [from, to] = [heightOf(lower) + 5, heightOf(upper) + (excluded && lower !== upper ? 5 : -3)];
  const turn = Math.sign(to - from) * 4;
  return `M${start} ${from}h${reach}q4 0 4 ${turn}V${to - turn}q0 ${turn} -4 ${turn}H${start}`;
}

function crossingPath({ stops, backwards, excluded }) {
  const points = stops.flatMap((stop, index) => {
    const isUpper = index === (backwards ? 0 : stops.length - 1);
    const y = heightOf(stop) + (isUpper && excluded ? 7 : 0);
    return [
      [stop.box.x, y],
      [stop.box.x + stop.box.width, y],
    ];
  });
  const [first, ...rest] = backwards ? points.slice(1, -1).reverse() : points.slice(1, -1);
  const bend = (GAP.x / 2) * (backwards ? -1 : 1);
  const step = ([x, y], index) => {
    const [fromX, fromY] = rest[index - 1] ?? first;
    return index % 2 ? `H${x}` : `C${fromX + bend} ${fromY} ${x - bend} ${y} ${x} ${y}`;
  };
  return `M${first.join(" ")}${rest.map(step).join("")}`;
}

/** `types` are those of the API, each with a relation. An edge's `path` runs from `lower` to what rests on it. */
export function layOut(types) {
  const boxes = types.map(boxOf);
  // A schema need not define the `member` of the groups that it admits.
  const edges = edgesOf(boxes).filter((it) => it.lower);
  const crossing = edges.filter((it) => it.lower.box !== it.upper.box);
  const loops = Map.groupBy(
    edges.filter((it) => it.lower.box === it.upper.box),
    (it) => it.upper.box,
  );
  rank(boxes, crossing);
  const columns = columnsOf(boxes, crossing);
  arrange(columns, crossing);
  for (const box of boxes) {
    const letters = box.rows.map((it) => it.label.length);
    box.gutter = nestLoops(loops.get(box) ?? []);
    box.width = Math.ceil(Math.max(box.label.length + 1, ...letters, 6) * LETTER) + box.gutter + 2 * PAD + 6;
  }
  let x = 1;
  for (const column of columns) {
    const width = Math.max(...column.map((box) => box.width ?? 0));
    for (const box of column) Object.assign(box, { x, width });
    x += width + GAP.x;
  }
  for (const edge of edges) edge.path = edge.stops ? crossingPath(edge) : loopPath(edge);
  return { boxes, edges, width: x - GAP.x + 1, height: Math.max(...columns.flat().map((it) => it.y + it.height)) + 1 };
}
