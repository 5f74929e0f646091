"""Steering webhooks and the Kafka relay."""

import pytest
from playwright.async_api import expect

from tests.hooks.kafka.relay import everything_in
from tests.hooks.kafka.test_relay import broker as broker
from tests.hooks.kafka.test_relay import closed_port as closed_port


async def test_a_webhook_is_paused_resumed_and_replayed(tab, app, receiver):
    (await app.post("webhooks", {"url": receiver.url, "events": ["grant.*"]})).ok(201)
    await tab.sign_in("deliveries")
    await tab.shows("Up to date", "The relay is off")
    await tab.button("Pause").click()
    await expect(tab.button("Resume")).to_be_focused()
    await app.grant("user:ann", "read", "doc:1")
    await tab.shows("Paused", "Lag1 event")
    assert receiver.calls == []

    await tab.button("Resume").click()
    await expect(tab.row("Delivered", "204")).to_have_count(1)
    await tab.button("Replay").click()
    await tab.submit("Replay", **{"After position": "0"})
    await expect(tab.row("Delivered", "#4")).to_have_count(2)
    assert [call.position for call in receiver.accepted] == [4, 4]

    await tab.button("Send a test").click()
    assert (await receiver.got(3))[2].json["type"] == "webhook.tested"
    await tab.button("Delete").click()
    await tab.submit("Delete")
    await tab.shows("No webhooks yet", "grantlog listen demo")


async def test_a_failing_webhook_shows_its_attempts_and_an_event_can_be_skipped(tab, app, receiver):
    receiver.answer = 500
    (await app.post("webhooks", {"url": receiver.url, "events": ["grant.*"]})).ok(201)
    await app.grant("user:ann", "read", "doc:1")
    await tab.sign_in("timeline")
    await tab.main.get_by_role("link", name="Not yet delivered").click()
    await tab.shows("Retrying")
    await expect(tab.row("Failed", "500").first).to_be_visible()
    await tab.button("Skip").click()
    await tab.submit("Skip")
    await tab.shows("Up to date")


async def test_secret_headers_are_given_replaced_and_removed(tab, app, receiver):
    async def next_headers():
        count = len(receiver.accepted)
        await tab.button("Send a test").click()
        return (await receiver.got(count + 1))[-1].headers

    await tab.sign_in("deliveries")
    await tab.button("New webhook").click()
    for _ in range(2):
        await tab.button("Add a secret header").click()
    given = {"Header 1": "X-Key", "Value 1": "hunter2", "Header 2": "X-Key", "Value 2": "hunter3"}
    await tab.fill({"URL": receiver.url, "Events": "grant.*", **given})
    await tab.confirm("Create")
    await expect(tab.dialog).to_contain_text("Two headers have the same name")
    await tab.fill({"Header 2": "X-Other"})
    await tab.confirm("Create")
    await tab.secret()
    await tab.shows("with X-Key, X-Other")
    assert {"X-Key": "hunter2", "X-Other": "hunter3"}.items() <= dict(await next_headers()).items()

    await tab.button("Edit headers").click()
    await expect(tab.dialog.get_by_label("Value 1")).to_have_value("")
    await tab.button("Remove header 2").click()
    await tab.submit("Save", **{"Value 1": "hunter4"})
    headers = await next_headers()
    assert headers["X-Key"] == "hunter4" and "X-Other" not in headers
    assert "hunter" not in await tab.page.content()

    await expect(tab.main).not_to_contain_text("X-Other")
    await tab.button("Edit headers").click()
    await tab.button("Remove header 1").click()
    await tab.submit("Save")
    assert "X-Key" not in await next_headers()


class TestKafka:
    @pytest.fixture
    async def api(self, start_node, broker):
        return await start_node(kafka=broker.address, kafka_topic="console.events")

    async def test_the_relay_is_paused_replayed_and_resumed(self, tab, app, broker):
        await tab.sign_in("deliveries")
        await tab.shows("console.events", "Done up to#1")
        await tab.button("Pause").click()
        await tab.shows("Paused")
        await app.grant("user:ann", "read", "doc:1")
        await tab.shows("Lag1 event")
        await tab.button("Replay").click()
        await tab.submit("Replay", **{"After position": "0"})
        await tab.shows("Lag2 events")
        await tab.button("Resume").click()
        await tab.shows("Up to date")
        await expect(tab.row("Delivered").first).to_contain_text("#1 and 1 more")
        assert len(await everything_in(broker, "console.events")) == 3


class TestKafkaAway:
    @pytest.fixture
    async def api(self, start_node, closed_port):
        return await start_node(kafka=f"127.0.0.1:{closed_port}")

    async def test_the_cause_is_shown(self, tab, app, closed_port):
        await tab.sign_in("deliveries")
        await expect(tab.main.locator(".note.bad")).to_contain_text(f"cannot connect to 127.0.0.1:{closed_port}")
