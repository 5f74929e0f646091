// The URL's fragment holds the app, the screen, the moment (`at`) and the screen's own parameters.

function decoded(text) {
  try {
    return decodeURIComponent(text);
  } catch {
    return text;
  }
}

/** Reads `#/apps/APP/SCREEN?…`, or `#/SCREEN?…` for a screen outside any app. */
export function currentRoute() {
  const [, path, query] = location.hash.match(/^#?\/?([^?]*)\??(.*)$/);
  const [first, app, screen] = path.split("/").map(decoded);
  const { at, ...params } = Object.fromEntries(new URLSearchParams(query));
  if (first === "apps" && app) return { app, screen: screen || "overview", at: at || null, params };
  return { app: null, screen: first, at: null, params };
}

/** Leaves out what is empty. */
export function queryString(values) {
  const given = Object.entries(values).filter(([, value]) => (value ?? "") !== "");
  return given.length ? `?${new URLSearchParams(given)}` : "";
}

export function href({ app, screen, at, params }) {
  const path = app ? `apps/${encodeURIComponent(app)}/${encodeURIComponent(screen)}` : encodeURIComponent(screen);
  return `#/${path}${queryString({ ...params, at })}`;
}

/** Go to the current route with these parts changed. */
export function go(changes) {
  location.hash = href({ ...currentRoute(), ...changes });
}

/** Put parameters in the URL without drawing the screen again. */
export function remember(params) {
  const route = currentRoute();
  history.replaceState(null, "", href({ ...route, params: { ...route.params, ...params } }));
}
