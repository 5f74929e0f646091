// The app's enforcement switch.

import { commandDialog } from "./command.js";
import { h } from "./dom.js";
import { icon } from "./icons.js";
import { loaded } from "./listing.js";

function confirmSwitch(context, enabled) {
  commandDialog(context, {
    title: enabled ? "Turn the trigger on?" : "Turn the trigger off?",
    lead: enabled
      ? "Topic and alias actions that no rule allows will be denied at once."
      : "Anyone will be able to publish and subscribe to every topic, at once. The rules are kept.",
    confirm: enabled ? "Turn on" : "Turn off",
    danger: !enabled,
    command: () => ({ type: "set_trigger", enabled }),
    done: `The trigger is ${enabled ? "on" : "off"}.`,
  });
}

export function triggerPanel(context) {
  const draw = (on) =>
    h(
      "div.trigger",
      { class: !on && "off" },
      icon(on ? "shield" : "alert"),
      h(
        "p",
        h("strong", `The trigger ${context.inPast ? "was" : "is"} ${on ? "on" : "off"}. `),
        on
          ? "Everything is denied until a rule allows it."
          : "Every topic and alias action is allowed, whatever the rules say.",
      ),
      context.may() &&
        h("button.switch", {
          type: "button",
          role: "switch",
          "aria-checked": String(on),
          "aria-label": "Trigger",
          onclick: () => confirmSwitch(context, !on),
        }),
    );
  return loaded(context, async () => (await context.read("")).trigger, draw);
}
