import json
import shlex

from tests.harness.api import App


async def test_the_demo_covers_the_model_and_what_it_suggests_works(api, cli, clock):
    done = await cli("demo")
    assert done.returncode == 0, done.stderr
    assert f"{api.url}/console/#/apps/sample-iot/overview" in done.stdout
    assert "glk_" not in done.stdout and "gls_" not in done.stdout

    app = App(api, "sample-iot", None)
    grants = (await app.get("grants")).ok()["grants"]
    assert {it["level"] for it in grants} == {"app", "resource", "filter", "tag", "path", "token"}
    assert {it["protected"] for it in (await app.get("acl", resource="topic:alerts")).ok()["entries"]} == {True, False}
    changes = [event["data"] for event in await app.events(after=1)]
    assert {it["actor"] for it in changes} == {"admin", "key:provisioning", "key:helpdesk", "user:sample-ada"}
    assert all(it["reason"] for it in changes)

    lines = [shlex.split(line) for line in done.stdout.splitlines()]
    suggested = [line[1:] for line in lines if line[:2] in (["grantlog", "check"], ["grantlog", "grant"])]
    assert [(await cli(*arguments)).returncode for arguments in suggested] == [0, 1, 0, 0]

    assert await app.allows("user:sample-cleo", "subscribe", "topic:alerts")
    clock.advance(61)
    assert not await app.allows("user:sample-cleo", "subscribe", "topic:alerts")


async def test_the_demo_fills_an_unused_app_once(app, cli):
    position = json.loads((await cli("demo", "demo", "--json")).stdout)["position"]
    assert await app.position() == position > 1

    again = await cli("demo", "demo")
    assert again.returncode == 2
    assert "the app demo is in use already, so nothing was changed" in again.stderr
    assert await app.position() == position
