"""What a newcomer types by mistake, and what they are told."""

import click
import pytest

from service.cli.times import DURATION


async def test_a_refusal_names_what_was_typed(run, api):
    assert (await run("member add demo staff user:ann", 2)).startswith("Error: group: must be")
    assert (await run("grant demo anyone read doc --expires-at 2001-01-01T00:00:00Z", 2)).startswith(
        "Error: --expires-at: is in the past"
    )
    assert (await run("webhook create demo nowhere", 2)).startswith("Error: url: must be")
    assert "too much in its URL" in await run(f"app list --url {api.url}/v1", 2)
    assert "'--on-behalf-of': must not be empty" in await run("import demo - --dry-run --on-behalf-of ''", 2)
    assert "APP was read as user:ann" in await run("check user:ann read doc:1", 2)


async def test_a_question_with_a_word_missing_keeps_its_answer_and_gets_a_warning(cli, app):
    await app.grant("anyone", "user:read", "profile")
    for line, status, warning in [
        ("check demo user:ann publish", 1, "RESOURCE seems to be missing"),
        ("check demo user:ann doc:1", 1, "ACTION seems to be missing"),
        ("check demo user:ann doc:1 read", 1, "ACTION goes before RESOURCE"),
        ("who-can demo doc:1 read", 0, "ACTION goes before RESOURCE"),
        ("check demo user:read profile", 0, ""),
        ("check demo publish topic", 1, ""),
    ]:
        done = await cli(*line.split())
        assert (done.returncode, done.stderr.removeprefix("Warning: ").partition(";")[0]) == (status, warning), line
    assert "give RESOURCE after it" in (await cli("revoke", "demo", "user:ann", "read")).stdout


async def test_every_kind_of_change_records_for_whom_it_was(run, app, api, folder):
    (folder / "a.csv").write_text("subject,actions,resource\nuser:bob,read,doc:2\n")
    (folder / "a.yaml").write_text("name: a\ngrants:\n  - {subject: user:cy, actions: [read], resource: doc:3}\n")
    for line in "grant demo user:ann read doc:1", "revert demo 2 -y", "import demo a.csv", "apply demo a.yaml -y":
        await run(f"""{line} --on-behalf-of 'Zoë "Z"'""")
    assert "use `grantlog apply`" in await run("import demo a.yaml", 2)
    events = await app.events(1)
    assert len(events) >= 4 and {it["data"]["on_behalf_of"] for it in events} == {'Zoë "Z"'}
    await run("app create other --reason 'a trial' --on-behalf-of bob")
    assert (await run("log other")).splitlines()[1].split()[3:] == ["app.created", "admin", "for", "bob", "a", "trial"]


async def test_a_preview_says_that_the_trigger_hides_its_effect(cli, app):
    await app.run("set_trigger", enabled=False)
    done = await cli(*["grant", "demo", "user:ann", "publish", "topic:a", "--dry-run"])
    assert "No access changes" in done.stdout and "(trigger_off)" in done.stderr


async def test_what_one_command_prints_or_takes_suits_the_next(cli, run, app):
    await run(f"token revoke demo {(await run('token issue demo')).split()[1]}")
    await app.run("create_resource", resource="doc:1")
    assert "a,b is one tag" in (await cli(*["resource", "tag", "demo", "doc:1", "a,b"])).stderr


def test_a_duration_is_written_as_a_distance_in_time_is():
    assert [DURATION(it) for it in ("0", "90", "90s", "12h", "1h30m", "2 days", "1w")] == [
        0,
        90,
        90,
        43_200,
        5_400,
        172_800,
        604_800,
    ]
    for wrong in "-1h", "2h ago", "1M", "1y", "1.5h", "h", "":
        with pytest.raises(click.BadParameter):
            DURATION(wrong)
