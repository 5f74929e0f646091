// Who is signed in. A key is kept in this tab's session storage, and nowhere else.

import { credentials, Problem, request } from "./api.js";

const STORED = "grantlog.session";
const RIGHTS = ["login", "check", "audit", "manage", "app", "admin"];

/** The reply of `/v1/whoami`, or null. */
export let identity = null;

export function holds(right, who = identity) {
  return who !== null && RIGHTS.indexOf(who.right) >= RIGHTS.indexOf(right);
}

function tooWeak({ right, actor }, byCookie) {
  if (byCookie) return `You are logged in as ${actor}, who is not a viewer of this app. A super admin can add you.`;
  const what = right === "check" ? "This key can only check." : "This is a token, not a key.";
  return `${what} The console needs a key with scope audit or manage.`;
}

/** Give a `key`, or the `app` whose login cookie the browser holds. Throws a `Problem`. */
export async function signIn({ key = null, app = null }) {
  if (key !== null && !/^[ -~]+$/.test(key)) {
    throw new Problem(400, { detail: "A key has only plain ASCII characters. Paste it again.", field: "key" });
  }
  credentials.key = key;
  try {
    const who = await request("GET", "v1/whoami", { query: { app } });
    if (!holds("audit", who)) throw new Problem(403, { detail: tooWeak(who, key === null) });
    identity = who;
    sessionStorage.setItem(STORED, JSON.stringify({ key, app }));
  } catch (error) {
    credentials.key = null;
    throw error;
  }
}

export function signOut() {
  identity = credentials.key = null;
  // An empty session keeps the login cookie from signing this tab straight back in.
  sessionStorage.setItem(STORED, "{}");
}

/** Sign in as this tab last did, or else by cookie to the app that a link names. Returns a `Problem` worth showing. */
export async function resume(linkedApp) {
  const stored = JSON.parse(sessionStorage.getItem(STORED));
  const how = stored ?? { app: linkedApp };
  try {
    if (how.key || how.app) await signIn(how);
  } catch (error) {
    if (stored && error.status === 401) signOut();
    if (stored || error.status !== 401) return error;
  }
  return null;
}
