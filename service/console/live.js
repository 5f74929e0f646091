// Follows one app's event stream. It is read with fetch, since EventSource cannot send an Authorization header.

import { appPath, open } from "./api.js";

const RETRY_MS = 2000;
// The server sends something every 15 seconds.
const SILENCE_MS = 40_000;

/** Dispatches `change` when the app may have new events, and `state` when `connected` changes. */
export const live = Object.assign(new EventTarget(), { connected: false });

let followed = null;
let reading = null;

export function pause(milliseconds) {
  return new Promise((resolve) => setTimeout(resolve, milliseconds));
}

function setConnected(connected) {
  live.connected = connected;
  live.dispatchEvent(new Event("state"));
}

export function announceChange() {
  live.dispatchEvent(new Event("change"));
}

async function readOnce(app, signal) {
  const silence = new AbortController();
  const response = await open("GET", appPath(app, "events/stream"), {
    signal: AbortSignal.any([signal, silence.signal]),
  });
  const reader = response.body.pipeThrough(new TextDecoderStream()).getReader();
  setConnected(true);
  // Screens read again what they show, so whatever happened before the stream began is covered too.
  announceChange();
  for (let tail = ""; ;) {
    const timer = setTimeout(() => silence.abort(), SILENCE_MS);
    const { value, done } = await reader.read().finally(() => clearTimeout(timer));
    if (done) return;
    if ((tail + value).includes("\ndata:")) announceChange();
    tail = (tail + value).slice(-5);
  }
}

async function keepReading(app, signal) {
  while (!signal.aborted) {
    // However a stream ends, the top bar says so and another is opened.
    await readOnce(app, signal).catch(() => {});
    if (signal.aborted) return;
    setConnected(false);
    await pause(RETRY_MS);
  }
}

function restart() {
  reading?.abort();
  reading = new AbortController();
  setConnected(false);
  // A browser has six connections to a server for all its tabs, so a hidden tab gives its own up.
  if (followed && !document.hidden) keepReading(followed, reading.signal);
}

/** Follow this app, or with null none. */
export function follow(app) {
  if (app === followed) return;
  followed = app;
  restart();
}

document.addEventListener("visibilitychange", restart);
