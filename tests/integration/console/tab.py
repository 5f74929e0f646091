"""A browser tab on the console, driven by roles and labels as a user would."""

import re
from urllib.parse import urlencode

from playwright.async_api import expect

from tests.harness.api import ADMIN_KEY

SCREENS = [
    "overview",
    "check",
    "permissions",
    "resources",
    "schema",
    "groups",
    "tokens",
    "suspensions",
    "timeline",
    "compare",
    "decisions",
    "unused",
    "deliveries",
    "settings",
    "api",
]
WRITES = re.compile(
    r"^(Grant|Deny|Revoke|Edit|Add|Remove|New|Delete|Issue|Undo|Restore|Pause|Suspend|Resume|Replay|Send|Skip|Hand|Write)\b"
)

_REPORT_VIOLATIONS = "addEventListener('securitypolicyviolation', (it) => console.error(it.violatedDirective))"


class Tab:
    def __init__(self, page, url):
        self.page, self.url = page, url
        self.main, self.dialog = page.get_by_role("main"), page.get_by_role("dialog")
        self.faults = []
        self.requests = []
        self.expected = set()
        """Statuses that the test provokes, or `net::` errors. Chromium logs each as an error."""
        self.also_visits = []
        """How other URLs than the server's may begin."""
        self._keys = {ADMIN_KEY}

    @classmethod
    async def open(cls, context, url):
        await context.add_init_script(_REPORT_VIOLATIONS)
        tab = cls(await context.new_page(), url)
        tab.page.on("console", tab._logged)
        tab.page.on("pageerror", lambda error: tab.faults.append(error.stack))
        tab.page.on("dialog", lambda dialog: tab.faults.append(f"a script opened {dialog.type}"))
        context.on("request", tab._requested)
        return tab

    def _logged(self, message):
        refused = re.match(r"Failed to load resource: (?:.* status of (\d+)|(net::))", message.text)
        if refused and (refused[2] or int(refused[1])) in self.expected:
            return
        if message.type in ("error", "warning"):
            self.faults.append(f"{message.text} at {message.location['url']}")

    def _requested(self, request):
        self.requests.append(request)
        if not request.url.startswith((f"{self.url}/", *self.also_visits)) or any(
            key in request.url for key in self._keys
        ):
            self.faults.append(f"a request to {request.url}")

    async def go(self, screen, app="demo", **params):
        """Load a link afresh, as if it had been pasted into the address bar."""
        await self.page.goto("about:blank")
        await self.page.goto(f"{self.url}/console/#/apps/{app}/{screen}?{urlencode(params)}")
        await self.settled()

    async def settled(self):
        await expect(self.page.get_by_role("heading", level=1)).to_be_visible()
        await expect(self.page.locator(".loading, [aria-busy]")).to_have_count(0)

    async def offer_key(self, key):
        self._keys.add(key := key.removeprefix("Bearer "))
        await self.page.get_by_label("Admin key or API key").fill(key)
        await self.button("Sign in").click()

    async def sign_in(self, screen="overview", key=ADMIN_KEY, **params):
        await self.page.goto(f"{self.url}/console")
        await self.offer_key(key)
        await expect(self.button("Sign out")).to_be_visible()
        await self.go(screen, **params)

    def button(self, name):
        return self.page.get_by_role("button", name=name, exact=True)

    def link(self, name):
        return self.page.get_by_role("link", name=name, exact=True)

    def field(self, label):
        return self.main.get_by_label(label, exact=True)

    def row(self, *texts):
        rows = self.main.locator("tbody tr")
        for text in texts:
            rows = rows.filter(has_text=text)
        return rows

    async def fill(self, fields):
        """Fill the open dialog's fields, by label."""
        for label, value in fields.items():
            control = self.dialog.get_by_label(label, exact=True)
            is_select = await control.evaluate("(it) => it.tagName") == "SELECT"
            await (control.select_option(label=value) if is_select else control.fill(value))

    async def confirm(self, name):
        await self.dialog.get_by_role("button", name=name, exact=True).click()

    async def submit(self, name, **fields):
        """Fill the open dialog, confirm it and wait for it to close."""
        await self.fill(fields)
        await self.confirm(name)
        await expect(self.dialog).to_have_count(0)

    async def secret(self):
        """Read the value that a dialog shows once, and close that."""
        value = await self.dialog.locator("input.secret").input_value()
        await self.submit("Done")
        return value

    async def previews(self, *texts):
        for text in texts:
            await expect(self.dialog.get_by_role("region", name="Preview")).to_contain_text(text)

    async def shows(self, *texts):
        for text in texts:
            await expect(self.main).to_contain_text(text)

    async def offers_no_change(self):
        await self.settled()
        await expect(self.main.get_by_role("button", name=WRITES)).to_have_count(0)
        await expect(self.main.get_by_role("switch")).to_have_count(0)


async def fill_every_screen(app, receiver):
    """Gives each screen something to show and to change. Returns the links to them all."""
    await app.grant("group:ops", "publish", "topic:news")
    await app.run("add_member", group="group:ops", member="user:ann")
    await app.run("create_resource", resource="doc:1", owners=["user:olga"])
    await app.run("put_entry", resource="doc:1", action="read", subject="user:bob")
    await app.run("deny", subject="group:ops", actions=["*"], resource="topic:keys/#", condition="context.retain")
    await app.run("suspend_subject", subject="thing:lost")
    await app.run("set_schema", schema="type user\ntype note\nrelations\ndefine editor: [user]\ndefine viewer: editor")
    await app.run("issue_token")
    await app.key("check")
    (await app.post("webhooks", {"url": receiver.url, "after": 0})).ok(201)
    params = {
        "check": {"subject": "user:bob", "action": "publish", "resource": "topic:news"},
        "resources": {"resource": "doc:1"},
        "groups": {"group": "group:ops"},
        "compare": {"from": 1},
    }
    return [(screen, params.get(screen, {})) for screen in SCREENS]
