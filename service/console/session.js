// Who is signed in. A key is kept in this tab's session storage, and nowhere else.
// The session of a person who has signed on is a cookie, which no script can read.

import { credentials, Problem, request } from "./api.js";
import { arrive, loadOffer, offer } from "./sign-on.js";

const STORED = "grantlog.session";
const RIGHTS = ["login", "check", "audit", "manage", "app", "admin"];

/** The reply of `/v1/whoami`, or null. */
export let identity = null;

export function holds(right, who = identity) {
  return who !== null && RIGHTS.indexOf(who.right) >= RIGHTS.indexOf(right);
}

/** A person's right differs from app to app, so it is asked for on the way into each. Throws a `Problem`. */
export async function enter(app, signal) {
  if (!identity?.session) return;
  const who = await request("GET", "v1/whoami", { query: { app }, signal });
  if (identity?.session) identity = who;
}

function tooWeak({ right, actor }, byCookie) {
  if (byCookie) return `You are logged in as ${actor}, who is not a viewer of this app. A super admin can add you.`;
  const what = right === "check" ? "This key can only check." : "This is a token, not a key.";
  return `${what} The console needs a key with scope audit or manage.`;
}

/** Give a `key`, the `app` whose login cookie the browser holds, or `signedOn`. Throws a `Problem`. */
export async function signIn({ key = null, app = null, signedOn = false }) {
  if (key !== null && !/^[ -~]+$/.test(key)) {
    throw new Problem(400, { detail: "A key has only plain ASCII characters. Paste it again.", field: "key" });
  }
  Object.assign(credentials, { key, signedOn });
  try {
    const who = await request("GET", "v1/whoami", { query: { app } });
    if (!who.session && !holds("audit", who)) throw new Problem(403, { detail: tooWeak(who, key === null) });
    identity = who;
    sessionStorage.setItem(STORED, JSON.stringify({ key, app, signedOn }));
  } catch (error) {
    Object.assign(credentials, { key: null, signedOn: false });
    throw error;
  }
}

/** Ends a person's session at the server, and so in every tab. Throws a `Problem` if it may still stand. */
export async function signOff() {
  if (identity?.session) await request("POST", "v1/sign-on/end");
}

export function signOut() {
  identity = credentials.key = null;
  credentials.signedOn = false;
  // An empty session keeps the login cookie from signing this tab straight back in.
  sessionStorage.setItem(STORED, "{}");
}

/**
 * Sign in as the provider has just said, as this tab last did, as this browser has signed on, or else by cookie to the
 * app that a link names. Returns a `Problem` worth showing.
 */
export async function resume(linkedApp) {
  let failure = null;
  try {
    if (await arrive()) sessionStorage.setItem(STORED, JSON.stringify({ signedOn: true }));
  } catch (error) {
    failure = error;
  }
  await loadOffer(linkedApp);
  const stored = JSON.parse(sessionStorage.getItem(STORED));
  const how = stored ?? (offer.signed_on ? { signedOn: true } : { app: offer.login_cookie && linkedApp });
  try {
    if (how.key || how.app || how.signedOn) await signIn(how);
  } catch (error) {
    if (stored && error.status === 401) signOut();
    if (stored || error.status !== 401) return error;
  }
  return failure;
}
