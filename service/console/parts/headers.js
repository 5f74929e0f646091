// A webhook's secret headers in a form: a row for each, with its value hidden.

import { h } from "./dom.js";
import { field } from "./fields.js";
import { button } from "./layout.js";

/** It begins with a row for each of `names`. */
export function headerFields(names = []) {
  let made = 0;
  function add(name) {
    const number = ++made;
    const remove = () => {
      row.remove();
      more.focus();
    };
    const row = h(
      "div",
      h(
        "div.field-row",
        field(`Header ${number}`, `header-${number}`, { value: name, required: true, placeholder: "X-Api-Key" }),
        field(`Value ${number}`, `value-${number}`, { type: "password", required: true, autocomplete: "new-password" }),
      ),
      button("Remove", remove, { tone: "quiet", small: true, label: `Remove header ${number}` }),
    );
    last.before(row);
    return row;
  }
  const more = button("Add a secret header", () => add().querySelector("input").focus(), { small: true, icon: "plus" });
  const last = h("div", more);
  const rows = h("div.stack", last);
  for (const name of names) add(name);
  return rows;
}

/** The headers among a form's values. Throws if a name is there twice, since an object would keep only one. */
export function headersOf(values) {
  const pairs = Object.entries(values)
    .filter(([key]) => key.startsWith("header-"))
    .map(([key, name]) => [name.trim(), values[key.replace("header-", "value-")].trim()]);
  if (new Set(pairs.map(([name]) => name)).size < pairs.length) throw new Error("two headers have the same name");
  return Object.fromEntries(pairs);
}
