// Times, lengths of time and counts as people read them, in the browser's time zone.

import { h } from "./dom.js";

const FULL = new Intl.DateTimeFormat(undefined, { dateStyle: "medium", timeStyle: "long" });
const UNITS = [
  ["day", 86_400],
  ["hour", 3600],
  ["minute", 60],
  ["second", 1],
];

export function isPosition(moment) {
  return /^\d+$/.test(moment);
}

export function count(number, noun) {
  return `${number.toLocaleString()} ${noun}${number === 1 ? "" : "s"}`;
}

export function duration(seconds) {
  const [unit, size] = UNITS.find(([, it]) => seconds >= it) ?? UNITS.at(-1);
  return count(Math.round(seconds / size), unit);
}

export function fullTime(time) {
  const date = new Date(time);
  return Number.isNaN(date.getTime()) ? String(time) : FULL.format(date);
}

/** A sentence from the server, with its times as people read them. */
export function withFullTimes(sentence) {
  return sentence.replace(/\d{4}-\d\d-\d\dT[\d:.]+Z/g, fullTime);
}

function relative(time) {
  const seconds = (new Date(time) - Date.now()) / 1000;
  if (seconds > -10 && seconds < 1) return "just now";
  return seconds > 0 ? `in ${duration(seconds)}` : `${duration(-seconds)} ago`;
}

/** "5 minutes ago", kept up to date, with the full time as its tooltip. */
export function when(time) {
  return h("time", { datetime: time, title: fullTime(time) }, relative(time));
}

/** A deadline seen from the past is given in full, since "2 days ago" would read as if it had passed by then. */
export function deadline(context, time) {
  if (!time) return h("span.faint", "Never");
  return h("span.deadline", context.inPast ? fullTime(time) : when(time));
}

/** The value of a `datetime-local` input. */
export function toLocalInput(time) {
  const date = new Date(time);
  return new Date(date - date.getTimezoneOffset() * 60_000).toISOString().slice(0, 19);
}

setInterval(() => {
  for (const element of document.querySelectorAll("time")) element.textContent = relative(element.dateTime);
}, 5000);
