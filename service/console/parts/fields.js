// Labelled form controls. Names are sent exactly as typed, since the server compares them exactly.

import { Problem } from "../api.js";
import { remember } from "../route.js";
import { h, newId } from "./dom.js";
import { fullTime } from "./times.js";

const TYPING_MS = 250;

function labelled(label, control, hint) {
  control.id = newId();
  const help = hint && h("small", { id: newId() }, hint);
  if (help) control.setAttribute("aria-describedby", help.id);
  return h("div.field", h("label", { for: control.id }, label), control, help);
}

/** Options other than `hint` and `suggest` become the input's attributes. */
export function field(label, name, { hint, suggest, ...attributes } = {}) {
  const list =
    suggest &&
    h(
      "datalist",
      { id: newId() },
      suggest.map((value) => h("option", { value })),
    );
  const fixed = { autocomplete: "off", autocapitalize: "off", spellcheck: "false", list: list?.id };
  const made = labelled(label, h("input", { type: "text", name, ...fixed, ...attributes }), hint);
  if (list) made.append(list);
  return made;
}

/** For a condition or JSON, which may span lines. A dialog shows beneath it why the server refuses it. */
export function codeField(label, name, { hint, value, placeholder } = {}) {
  const attributes = { name, placeholder, rows: 1, autocapitalize: "off", spellcheck: "false" };
  const control = h("textarea", attributes, value);
  const made = labelled(label, control, hint);
  const refusal = h("small.refusal", { id: newId(), "aria-live": "polite" });
  control.setAttribute("aria-errormessage", refusal.id);
  control.after(refusal);
  return made;
}

/** What conditions see as `context`. */
export function contextField(value) {
  return field("Context", "context", { value, placeholder: 'Optional JSON, such as {"ip": "10.0.0.1"}' });
}

/** Numbers are sent as they were typed, since a double cannot hold every integer that a context can. */
export function parsedContext(typed) {
  if (!typed.trim()) return undefined;
  const exactly = (_, value, parsed) =>
    typeof value === "number" && JSON.rawJSON ? JSON.rawJSON(parsed.source) : value;
  try {
    if (typed.trim().startsWith("{")) return JSON.parse(typed, exactly);
  } catch {
    // Refused below.
  }
  throw new Problem(400, { detail: 'context: must be a JSON object, such as {"ip": "10.0.0.1"}', field: "context" });
}

/** `options` is a list of `[value, text]`. */
export function select(label, name, options, { value, hint } = {}) {
  const option = ([it, text]) => h("option", { value: it, selected: it === value }, text);
  return labelled(label, h("select", { name }, options.map(option)), hint);
}

/** Radio buttons side by side. The first is chosen unless `value` names another. */
export function segments(label, name, options, value) {
  const current = options.some(([it]) => it === value) ? value : options[0][0];
  const option = ([it, text]) =>
    h("label", h("input", { type: "radio", name, value: it, checked: it === current }), h("span", text));
  return h("div.segments", { role: "radiogroup", "aria-label": label }, options.map(option));
}

export function lifetime(more = [], value = "") {
  const lengths = [
    ["", "Never"],
    ["300", "In 5 minutes"],
    ["3600", "In 1 hour"],
    ["28800", "In 8 hours"],
    ["86400", "In 1 day"],
    ["604800", "In 7 days"],
    ["2592000", "In 30 days"],
    ["31536000", "In 1 year"],
  ];
  return select("Expires", "ttl", [...more, ...lengths], { value });
}

/** A lifetime, or a date and time. With `current`, a deadline, it starts on keeping that. */
export function deadlineField(current) {
  const kept = current ? [["keep", `As now: ${fullTime(current)}`]] : [];
  const choice = lifetime(kept, current ? "keep" : "");
  choice.querySelector("select").append(h("option", { value: "at" }, "At a date and time"));
  const time = field("Expires at", "expires_at", { type: "datetime-local", step: 1, required: true });
  choice.addEventListener("input", ({ target }) => (target.value === "at" ? choice.after(time) : time.remove()));
  return choice;
}

/** The fields of a command that say what a `deadlineField` holds. */
export function deadlineOf({ ttl, expires_at: time }, current) {
  if (ttl === "keep") return { expires_at: current };
  return ttl === "at" ? { expires_at: new Date(time).toISOString() } : { ttl: Number(ttl) };
}

export function reasonField() {
  return field("Reason", "reason", { placeholder: "Optional. It stays in the log for good.", spellcheck: "true" });
}

export function valuesOf(form) {
  return Object.fromEntries(new FormData(form));
}

/** The items of a list typed with commas. A list left as `before` comes back whole, even if an item holds a comma. */
export function commas(typed, before) {
  if (before && typed === before.join(", ")) return before;
  return typed
    .split(",")
    .map((item) => item.trim())
    .filter(Boolean);
}

/** A search form that keeps its values in the URL, and dispatches `filter` once typing pauses. */
export function filters(context, ...controls) {
  let timer = null;
  const search = () => {
    clearTimeout(timer);
    if (context.signal.aborted) return;
    remember(valuesOf(form));
    form.dispatchEvent(new Event("filter"));
  };
  const form = h("form.filters", { role: "search" }, controls, h("button", { hidden: true }));
  form.addEventListener("input", ({ target }) => {
    clearTimeout(timer);
    timer = setTimeout(search, target.type === "text" ? TYPING_MS : 0);
  });
  form.addEventListener("submit", (event) => {
    event.preventDefault();
    search();
  });
  return form;
}

/** For `filters`: a field for each parameter that takes a whole name. `placeholders` is keyed by parameter. */
export function nameFilters({ params }, placeholders) {
  const label = (name) => `${name[0].toUpperCase()}${name.slice(1)} is`;
  return Object.entries(placeholders).map(([name, placeholder]) =>
    field(label(name), name, { value: params[name], placeholder }),
  );
}

/** Whether a subject has been typed far enough to look it up. */
export function isWholeSubject(typed) {
  return /^(anyone|authenticated|.+:.+)$/.test(typed);
}

export const SUBJECT_HINT = "user:ID, thing:ID, group:ID, role:NAME, token:ID, authenticated or anyone";
export const COMMON_ACTIONS = ["publish", "subscribe", "presence", "read", "write"];
