// Content that is read from the server and kept current. A listing holds one page, however long the whole is.

import { h, swap } from "./dom.js";
import { button, failure } from "./layout.js";

export const PAGE = 50;
export const LARGEST_PAGE = 1000;

/**
 * An element that shows `draw(await load())`, and again when the app changes.
 * Its `reload()` starts afresh. `watching` holds the options of `Context.watch`, or is false for what costs too much.
 */
export function loaded(context, load, draw, watching) {
  const element = h("div.loaded", h("p.loading", context.inPast ? "Reading this moment from the log…" : "Loading…"));
  let latest = 0;
  let shown = null;

  async function update(quietly) {
    const turn = ++latest;
    const superseded = () => turn !== latest || context.signal.aborted;
    if (!quietly) element.ariaBusy = "true";
    try {
      const data = await load();
      if (superseded()) return;
      const state = JSON.stringify([data]);
      if (state !== shown) swap(element, draw(data));
      shown = state;
    } catch (error) {
      if (superseded()) return;
      // Through an outage, what was read last is better than nothing. The top bar shows the outage.
      if (quietly && !element.ariaBusy && (error.status === 0 || error.status >= 429)) return;
      shown = null;
      swap(element, failure(error, error.status !== 400 && error.status !== 404 && element.reload));
    }
    element.ariaBusy = null;
  }

  let loading = null;
  element.reload = () => {
    shown = null;
    loading = update(false);
  };
  element.reload();
  if (watching !== false) context.watch(() => loading.then(() => update(true)), watching);
  return element;
}

/**
 * `load(cursor)` gives `{items, next}`, `draw(items, page)` shows them, and `none(page)` stands in for an empty one.
 * It goes back to the first page when the `filters` form changes.
 */
export function listing(context, { load, draw, none, filters, labels = ["Previous", "Next"], watching }) {
  let cursors = [null];

  function turn(to) {
    cursors = to;
    element.reload();
  }

  function pager({ trail, next }) {
    if (trail.length === 1 && !next) return null;
    return h(
      "div.pager",
      h("span", `Page ${trail.length}`),
      button(labels[0], () => turn(trail.slice(0, -1)), { small: true, disabled: trail.length === 1 }),
      button(labels[1], () => turn([...trail, next]), { small: true, disabled: !next }),
    );
  }

  const element = loaded(
    context,
    async () => ({ trail: cursors, ...(await load(cursors.at(-1))) }),
    (page) => [page.items.length ? draw(page.items, page) : none(page), pager(page)],
    watching,
  );
  filters?.addEventListener("filter", () => turn([null]));
  return element;
}

/** A `listing` that pages back in time. It is also read every few seconds, for what no event announces. */
export function newestFirst(context, options) {
  return listing(context, { ...options, labels: ["Newer", "Older"], watching: { every: 3000 } });
}

/** The `load` of a listing that the API pages by cursor, as of the context's moment. `name` holds the reply's items. */
export function pages(context, path, name, query = () => ({})) {
  return async (cursor) => {
    const reply = await context.read(path, { ...query(), cursor, limit: PAGE });
    return { items: reply[name], next: reply.next };
  };
}
