// The trip to the identity provider and back. What must outlast it stays in this tab, so no link can supply it.

import { Problem, request, SESSION_HEADER } from "./api.js";

const PENDING = "grantlog.sign-on";

/** The reply of `/v1/sign-on`. Its `console` is null if the server has no single sign-on. */
export let offer = { name: null, console: null, signed_on: false };

/** It has `login_cookie` if the browser holds one for the delegated login of `app`. */
export async function loadOffer(app) {
  offer = await request("GET", "v1/sign-on", { query: { app }, headers: SESSION_HEADER }).catch(() => offer);
}

/** What a link of `grantlog login` asks for, or null if it is damaged. */
export function commandLineOf({ port = "", challenge = "" }) {
  const sound = /^[1-9]\d{0,4}$/.test(port) && Number(port) < 65_536 && /^[\w-]{43}$/.test(challenge);
  return sound ? { port, challenge } : null;
}

/** Leave for the provider, to sign in this browser or else the `commandLine`. Throws a `Problem`. */
export async function depart(commandLine = null) {
  const home = new URL(offer.console);
  // The provider returns to that address, and a tab keeps its storage by origin.
  if (home.origin !== location.origin) return location.assign(new URL(location.hash, home));
  const { url, ticket } = await request("POST", "v1/sign-on/begin", { body: { challenge: commandLine?.challenge } });
  sessionStorage.setItem(PENDING, JSON.stringify({ ticket, commandLine, hash: location.hash }));
  location.assign(url);
}

/** Whether the provider has just sent the browser back, and it is now signed on. Throws a `Problem`. */
export async function arrive() {
  const { code, state, iss, error } = Object.fromEntries(new URLSearchParams(location.search));
  if (!code && !error) return false;
  const pending = JSON.parse(sessionStorage.getItem(PENDING));
  sessionStorage.removeItem(PENDING);
  history.replaceState(null, "", location.pathname + (pending?.hash ?? ""));
  if (!pending) throw new Problem(400, { detail: "That sign-in was not begun in this tab, so it was not used." });
  const { ticket, commandLine } = pending;
  if (commandLine) {
    const answer = new URLSearchParams(error ? { error } : { ticket, code, state, ...(iss && { iss }) });
    location.replace(`http://127.0.0.1:${commandLine.port}/${commandLine.challenge}?${answer}`);
    return new Promise(() => {});
  }
  if (error) {
    throw new Problem(401, {
      detail: `The provider did not sign you in (${error.replace(/[^a-z_]/g, "").slice(0, 40)}).`,
    });
  }
  await request("POST", "v1/sign-on/finish", { body: { ticket, code, state, iss } });
  return true;
}
