// The pieces that screens are laid out with.

import { h } from "./dom.js";
import { icon } from "./icons.js";

export function heading(title, lead, ...actions) {
  return h("div.heading", h("div", h("h1", { tabindex: -1 }, title), lead && h("p", lead)), h("div.actions", actions));
}

export function card(title, actions, ...content) {
  return h("section.card", h("header", h("h2", title), h("div.actions", actions)), content);
}

/** `tone` is "primary", "danger" or "quiet". `label` tells apart buttons that have the same text. */
export function button(text, onclick, { tone, small, icon: iconName, label, disabled } = {}) {
  const attributes = { type: "button", class: [tone, small && "small"].filter(Boolean).join(" "), "aria-label": label };
  return h("button.button", { ...attributes, onclick, disabled }, iconName && icon(iconName), text);
}

/** A button in a table's row, about `what`. */
export function rowButton(text, what, onclick) {
  return button(text, onclick, { tone: "quiet", small: true, label: `${text} ${what}` });
}

export function iconButton(name, label, onclick, { disabled } = {}) {
  return h(
    "button.button.quiet.square",
    { type: "button", "aria-label": label, title: label, onclick, disabled },
    icon(name),
  );
}

/** `tone` is "good", "bad", "warn", "info" or "neutral". */
export function badge(text, tone = "neutral", iconName = null) {
  return h("span.badge", { class: tone }, iconName && icon(iconName), text);
}

export function note(tone, ...content) {
  return h("div.note", { class: tone }, icon(tone === "good" ? "check" : "alert"), h("div", content));
}

export function empty(iconName, title, text, ...more) {
  return h("div.empty", icon(iconName), h("strong", title), text && h("p", text), more);
}

export function sentence(message) {
  return message.charAt(0).toUpperCase() + message.slice(1) + (/[.?]$/.test(message) ? "" : ".");
}

export function failure(error, retry) {
  const box = note("bad", sentence(error.message), " ", retry && button("Try again", retry, { small: true }));
  box.role = "alert";
  return box;
}

/** `columns` maps each title to a function from an item to its cell. The one named `Manage` holds the row's buttons. */
export function table(columns, items) {
  const shown = Object.entries(columns).filter(([, cell]) => cell);
  const head = ([title]) => h("th", { scope: "col" }, title === "Manage" ? h("span.unseen", title) : title);
  const row = (item) =>
    h(
      "tr",
      shown.map(([title, cell]) => h("td", { "data-label": title }, h("div", cell(item)))),
    );
  return h("table", h("thead", h("tr", shown.map(head))), h("tbody", items.map(row)));
}

/** Labelled values. Those that are null, undefined or false are left out. */
export function facts(values) {
  const given = Object.entries(values).filter(([, value]) => value || value === 0);
  return h(
    "dl.facts",
    given.map(([label, value]) => h("div", h("dt", label), h("dd", value))),
  );
}

/** A list to choose from, each item as `{href, current, content}`. */
export function choices(items) {
  const link = (it) => h("a", { href: it.href, "aria-current": it.current && "true" }, it.content);
  return h(
    "ul.choices",
    items.map((it) => h("li", link(it))),
  );
}

/** The title of what was chosen from such a list. It takes the focus when the choice is made. */
export function chosen(...content) {
  return h("span.chosen", { tabindex: -1, "data-chosen": true }, content);
}
