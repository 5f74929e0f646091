// The settings that an app is created with and can change later.

import { commas, field, select } from "./fields.js";

/** As typed and shown: a list with commas, "none" for an empty one, and nothing where they are not stated. */
export function dialectsText(dialects) {
  return dialects ? dialects.join(", ") || "none" : "";
}

export function settingsFields({ dialects = null, open_registration: open = false } = {}) {
  const registration = [
    ["off", "Off"],
    ["on", "On"],
  ];
  return [
    field("Dialects", "dialects", {
      value: dialectsText(dialects),
      placeholder: "Not stated",
      hint: "The only ones to serve, with commas: yunba, kii, dotide, easemob, urbs. Or none.",
    }),
    select("Open registration", "open_registration", registration, {
      value: open ? "on" : "off",
      hint: "Lets anyone register through Kii or Easemob.",
    }),
  ];
}

/** The fields of `update_app`, from the values of a form with `settingsFields`. */
export function settingsOf(values) {
  const typed = values.dialects.trim();
  const dialects = typed === "none" ? [] : typed ? commas(typed) : null;
  return { dialects, open_registration: values.open_registration === "on" };
}
