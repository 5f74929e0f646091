// Modal forms. The browser's own dialog traps the focus, closes on Escape and gives the focus back.

import { h, newId, swap } from "./dom.js";
import { valuesOf } from "./fields.js";
import { button, failure, note } from "./layout.js";
import { toast } from "./toast.js";

const TYPING_MS = 400;

/** `frame` holds the rest: the `body`, which scrolls, and beneath it `foot`, which does not. */
function openDialog({ title, lead, wide, frame = h("div"), body, foot }) {
  const id = newId();
  frame.classList.add("dialog-frame");
  swap(frame, h("div.dialog-body", lead && h("p.faint", lead), body), foot);
  const dialog = h(
    "dialog",
    { "aria-labelledby": id, class: wide && "wide", onclose: () => dialog.remove() },
    h("h2", { id }, title),
    frame,
  );
  document.body.append(dialog);
  dialog.showModal();
  // A body that overflows is given the focus before its fields are.
  const focused = document.activeElement;
  if (focused.matches(".dialog-body")) focused.querySelector("input, select, textarea")?.focus({ preventScroll: true });
  return dialog;
}

export function closeDialogs() {
  for (const dialog of document.querySelectorAll("dialog")) dialog.close();
}

/** The control that a refusal is about, and its message with that control's label in place of the API's field. */
function blame(form, error) {
  const name = error.field
    ?.replace(/\[\d+\]/g, "")
    .split(".")
    .at(-1);
  const control = [...form.elements].find((it) => it.name === name && it.labels?.length);
  const detail = error.message.replace(/^commands\[\d+\]\.?(: )?/, "");
  return [control, control ? detail.replace(/^\S+: /, () => `${control.labels[0].textContent}: `) : detail];
}

/**
 * Shows a refusal beneath its control, if that has a place for one, in place of any other. Returns whether it has.
 * Each such control is sent a `refusal` event with what it now shows.
 */
function showAtField(form, control, message) {
  let shown = false;
  for (const place of form.querySelectorAll(".refusal")) {
    const own = place.previousElementSibling === control;
    place.textContent = own ? message : "";
    place.previousElementSibling.ariaInvalid = own ? "true" : null;
    place.previousElementSibling.dispatchEvent(new CustomEvent("refusal", { detail: place.textContent }));
    shown ||= own;
  }
  return shown;
}

/** Puts the caret at the line and column that a message names. Columns count characters, not UTF-16 units. */
function pointAt(control, message) {
  const [, line, column] = message.match(/\bline (\d+), column (\d+)/) ?? [];
  if (!line) return;
  const lines = control.value.split("\n");
  const before = [...lines.slice(0, line - 1), [...(lines[line - 1] ?? "")].slice(0, column - 1).join("")];
  const offset = before.join("\n").length;
  control.setSelectionRange(offset, offset);
}

/** Runs `submit(values)` when the form is sent, once at a time, and shows in `slot` why it failed. */
export function onSubmit(form, slot, submit) {
  form.addEventListener("submit", async (event) => {
    event.preventDefault();
    if (form.ariaBusy) return;
    form.ariaBusy = "true";
    slot.replaceChildren();
    for (const control of form.elements) control.ariaInvalid = null;
    try {
      await submit(valuesOf(form));
    } catch (error) {
      const [control, message] = blame(form, error);
      if (!form.isConnected) toast(message, { tone: "bad" });
      else if (showAtField(form, control, message)) pointAt(control, message);
      else swap(slot, failure({ message }));
      if (control) control.ariaInvalid = "true";
      control?.focus();
    }
    form.ariaBusy = null;
  });
}

function previewArea(form, preview) {
  const area = h("div.preview-body", { "aria-live": "polite", tabindex: 0, role: "region", "aria-label": "Preview" });
  let timer = null;
  let latest = 0;
  async function update() {
    const turn = latest;
    let content = h("p.faint", "Fill in the form to see what would change.");
    let refusal = [];
    try {
      if ([...form.elements].every((it) => it.validity.valid)) content = await preview(valuesOf(form));
    } catch (error) {
      refusal = blame(form, error);
      content = note("warn", refusal[1]);
    }
    if (turn !== latest) return;
    showAtField(form, ...refusal);
    swap(area, content);
    area.ariaBusy = null;
  }
  function schedule(delay) {
    latest += 1;
    area.ariaBusy = "true";
    clearTimeout(timer);
    timer = setTimeout(() => form.isConnected && !form.ariaBusy && update(), delay);
  }
  form.addEventListener("input", ({ target }) => target.name === "reason" || schedule(TYPING_MS));
  schedule(0);
  return h("div.preview", h("h3", "What would change"), area);
}

/**
 * It closes once `submit(values)` succeeds, and then calls the function that this returned, if any.
 * `preview(values)` returns nodes that show what submitting would do.
 */
export function formDialog({ title, lead, fields, confirm, danger, wide, preview, submit }) {
  const slot = h("div.form-error");
  const form = h("form");
  const cancel = button("Cancel", () => dialog.close());
  const dialog = openDialog({
    title,
    lead,
    wide,
    frame: form,
    body: [fields, preview && previewArea(form, preview)],
    foot: [slot, h("footer", cancel, h("button.button", { class: danger ? "danger" : "primary" }, confirm))],
  });
  onSubmit(form, slot, async (values) => {
    const afterwards = await submit(values);
    dialog.close();
    afterwards?.();
  });
}

/** For reading only. `content(signal)` is given a signal that aborts when it closes. */
export function readingDialog(title, lead, content) {
  const closed = new AbortController();
  const close = button("Close", () => dialog.close());
  const dialog = openDialog({ title, lead, wide: true, body: content(closed.signal), foot: h("footer", close) });
  dialog.addEventListener("close", () => closed.abort());
}

/** Shows a value that the server will never give again. */
export function secretDialog(title, value, use, afterwards) {
  const input = h("input.secret", { readonly: true, value, "aria-label": title, onfocus: () => input.select() });
  const copy = button("Copy", async () => {
    try {
      await navigator.clipboard.writeText(value);
      copy.textContent = "Copied";
    } catch {
      // A page served over plain HTTP has no clipboard, so leave the value selected.
      input.focus();
    }
  });
  const done = button("Done", () => dialog.close(), { tone: "primary" });
  const dialog = openDialog({
    title,
    lead: use,
    body: [h("div.copy-row", input, copy), note("warn", "Copy it now. It cannot be shown again.")],
    foot: h("footer", done),
  });
  if (afterwards) dialog.addEventListener("close", afterwards);
}
