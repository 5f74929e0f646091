// The only module that talks to the server.

import { queryString } from "./route.js";

// Relative to this file, so that a proxy may serve everything under a prefix.
export const SERVER = new URL("..", import.meta.url);

/** The cookie of single sign-on counts only beside this header. */
export const SESSION_HEADER = { "Grantlog-Session": "cookie" };

/** Dispatches `rejected` when the server stops accepting the credentials. */
export const credentials = Object.assign(new EventTarget(), { key: null, signedOn: false });

/** The Idempotency-Key of each write whose outcome is unknown. Sending it again then applies it once. */
const unsettled = new Map();

export class Problem extends Error {
  constructor(status, { detail, message, code, field }) {
    super(detail ?? message ?? `The server answered with status ${status}.`);
    Object.assign(this, { status, code, field });
  }
}

export function appPath(app, rest = "") {
  return `v1/apps/${encodeURIComponent(app)}${rest && "/"}${rest}`;
}

/** A successful response, unread. Throws a `Problem`, whose status is 0 if no answer came. */
export async function open(method, path, { query = {}, body, signal, headers = {} } = {}) {
  const sent = { ...(credentials.signedOn && SESSION_HEADER), ...headers };
  if (credentials.key) sent.Authorization = `Bearer ${credentials.key}`;
  if (method !== "GET") sent["Content-Type"] = "application/json";
  const options = { method, headers: sent, body: JSON.stringify(body), signal, cache: "no-store", redirect: "error" };
  let response;
  try {
    response = await fetch(new URL(path + queryString(query), SERVER), options);
  } catch (error) {
    if (signal?.aborted) throw error;
    throw new Problem(0, { detail: "The server cannot be reached. Is it running?" });
  }
  if (response.ok) return response;
  const problem = new Problem(response.status, await response.json().catch(() => ({})));
  if (problem.status === 401) credentials.dispatchEvent(new CustomEvent("rejected", { detail: problem }));
  throw problem;
}

export async function request(method, path, options) {
  return (await open(method, path, options)).json();
}

export async function write(method, path, { query, body } = {}) {
  const id = JSON.stringify([method, path, query, body]);
  if (!unsettled.has(id)) unsettled.set(id, crypto.getRandomValues(new Uint32Array(4)).join("-"));
  try {
    const reply = await request(method, path, { query, body, headers: { "Idempotency-Key": unsettled.get(id) } });
    unsettled.delete(id);
    return reply;
  } catch (error) {
    if (error.status >= 400 && error.status < 500) unsettled.delete(id);
    throw error;
  }
}
