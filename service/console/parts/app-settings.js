// The settings that an app is created with and can change later.

import { commas, field, select } from "./fields.js";

/** As typed and shown: a list with commas, "none" for an empty one, and nothing where they are not stated. */
export function dialectsText(dialects) {
  return dialects ? dialects.join(", ") || "none" : "";
}

export const RECORDED = [
  ["off", "None"],
  ["denied", "Denials and failed logins"],
  ["all", "All"],
];

function onOrOff(label, name, app, hint) {
  const options = [
    ["off", "Off"],
    ["on", "On"],
  ];
  return select(label, name, options, { value: app[name] ? "on" : "off", hint });
}

export function settingsFields(app = {}) {
  return [
    field("Dialects", "dialects", {
      value: dialectsText(app.dialects),
      placeholder: "Not stated",
      hint: "The only ones to serve, with commas: yunba, kii, dotide, easemob, urbs, openfga. Or none.",
    }),
    onOrOff("Open registration", "open_registration", app, "Lets anyone register through Kii or Easemob."),
    field("Origins", "origins", {
      value: app.origins?.join(", "),
      placeholder: "None",
      hint: "The sites whose pages may call Kii and Dotide, with commas, such as https://shop.example",
    }),
    onOrOff("Refresh tokens", "refresh_tokens", app, "Lets a login through Kii be renewed."),
    onOrOff("Profiles", "profiles", app, "Keeps the fields of Kii's users and things, in the log for good."),
    select("Decisions recorded", "decisions", RECORDED, {
      value: app.decisions ?? "denied",
      hint: "Simulating a change and finding unused access need all.",
    }),
  ];
}

/** The fields of `update_app`, from the values of a form with `settingsFields`. */
export function settingsOf(values) {
  const typed = values.dialects.trim();
  return {
    dialects: typed === "none" ? [] : typed ? commas(typed) : null,
    open_registration: values.open_registration === "on",
    origins: commas(values.origins),
    refresh_tokens: values.refresh_tokens === "on",
    profiles: values.profiles === "on",
    decisions: values.decisions,
  };
}
