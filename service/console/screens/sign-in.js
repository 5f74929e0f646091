// Signing in through the identity provider, with a key, or with the cookie of the operator's own login.

import { onSubmit } from "../parts/dialog.js";
import { h } from "../parts/dom.js";
import { field } from "../parts/fields.js";
import { failure, note } from "../parts/layout.js";
import { signIn } from "../session.js";
import { commandLineOf, depart, offer } from "../sign-on.js";

// The server's own words here tell a program which header to send.
const NO_COOKIE = /^send Authorization/;

function page(...content) {
  return h(
    "main.sign-in",
    h("h1.brand", { tabindex: -1 }, h("img", { src: "icon.svg", alt: "", width: 36, height: 36 }), "Grantlog"),
    content,
  );
}

function byProvider(commandLine, notice) {
  const slot = h("div.form-error", notice);
  const form = h("form.sign-on", slot, h("button.button.primary", `Continue with ${offer.name}`));
  onSubmit(form, slot, () => depart(commandLine));
  return form;
}

/** Where `grantlog login` sends the browser. It waits for a click, since anyone can send such a link. */
export function commandLinePage(params) {
  const commandLine = commandLineOf(params);
  const content =
    commandLine && offer.console
      ? h(
          "div.card.command-line",
          note(
            "warn",
            `This lets the program on port ${commandLine.port} of this computer act as you. Go on only if you have just run `,
            h("code", "grantlog login"),
            ".",
          ),
          byProvider(commandLine),
        )
      : h("div.card", failure({ message: "This link does not work. Run grantlog login again." }));
  return page(h("p", "Sign in the command line."), content);
}

/** `notice` says why the last session ended, if the user did not end it. */
export function signInPage(linkedApp, notice, done) {
  const said =
    notice && failure({ message: NO_COOKIE.test(notice.message) ? "Your login has ended." : notice.message });
  const keySlot = h("div.form-error", !offer.console && said);
  const byKey = h(
    "form",
    // Gives a password manager a name to keep the key under.
    h("input", { hidden: true, autocomplete: "username", value: "grantlog" }),
    field("Admin key or API key", "key", {
      type: "password",
      required: true,
      autocomplete: "current-password",
      hint: [
        "A local server keeps its admin key in ",
        h("code", ".grantlog/admin.key"),
        ". The key stays in this tab.",
      ],
    }),
    keySlot,
    h("button.button", { class: !offer.console && "primary" }, "Sign in"),
  );
  onSubmit(byKey, keySlot, ({ key }) => signIn({ key: key.trim() }).then(done));

  const cookieSlot = h("div.form-error");
  const byCookie = h(
    "form",
    field("App", "app", {
      required: true,
      value: linkedApp,
      hint: "For an app that uses your organisation's login. Log in there first.",
    }),
    cookieSlot,
    h("button.button", "Continue with my login"),
  );
  onSubmit(byCookie, cookieSlot, async ({ app }) => {
    await signIn({ app: app.trim() }).catch((error) => {
      if (NO_COOKIE.test(error.message))
        error.message = "This browser holds no login for that app, or the app has no delegated login.";
      throw error;
    });
    done();
  });

  const or = () => h("p.divider", "or");
  return page(
    h("p", "Who may do what, and who allowed it."),
    h("div.card", offer.console && [byProvider(null, said), or()], byKey, or(), byCookie),
    h("a", { href: "#/api" }, "Browse the API reference"),
  );
}
