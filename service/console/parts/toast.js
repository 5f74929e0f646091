// Brief word of what has just happened.

import { h } from "./dom.js";
import { icon } from "./icons.js";
import { iconButton } from "./layout.js";

const SHOWN_MS = 8000;

/** It replaces the one before, and stays for as long as the pointer or the focus is on it. */
export function toast(message, { tone = "good", link } = {}) {
  const box = h("div.toast", { class: tone }, icon(tone === "good" ? "check" : "alert"), h("span", message), link);
  document.getElementById("toasts").replaceChildren(box);
  const expire = () => (box.matches(":hover, :focus-within") ? setTimeout(expire, 1000) : box.remove());
  setTimeout(expire, SHOWN_MS);
}

function timelineLink(context) {
  return h("a", { href: context.link("timeline") }, "See it in the timeline");
}

export function toastChange(context, message) {
  toast(message, { link: timelineLink(context) });
}

/** For a change that was made, but may not be what was meant. It stays until it is dismissed or replaced. */
export function toastWarnings(context, messages) {
  const box = h(
    "div.toast.warn.warnings",
    icon("alert"),
    h(
      "div",
      h("strong", "Done, but check that you meant this."),
      messages.map((message) => h("p", message)),
      timelineLink(context),
    ),
    iconButton("cross", "Dismiss", () => box.remove()),
  );
  document.getElementById("toasts").replaceChildren(box);
}
