"""Warnings about denies, suspensions and rules on terms."""

from tests.commands.test_warnings import create, entry, expect, expect_none, grant, member, on, owner, revoke

LATER = "2061-01-01T00:00:00Z"


def deny(resource, actions="read", subject="user:ann", **fields):
    return {**grant(subject, actions, resource, **fields), "type": "deny"}


def lift(resource, actions=None, subject="user:ann"):
    return {**revoke(subject, resource, actions), "type": "remove_deny"}


def suspend(subject, type="suspend_subject"):
    return {"type": type, "subject": subject}


async def test_a_restriction_that_misses_says_so(app):
    await expect(
        app,
        [
            (deny("topic:a", "pubilsh"), "unknown_action", "did you mean publish?"),
            (deny("doc:1", "all"), "unknown_action", "write *"),
            (deny("topic:keys/*", "*"), "literal_wildcard", "resource: "),
            (deny("topic:c/%c/#", "*"), "literal_placeholder", "${client}"),
            (deny("topic:${thing}/#", "*"), "literal_placeholder", "matches anything"),
            (on("doc"), deny("doc:1", subject="user:Ann"), "near_spelling", "'user:ann'"),
            (create("doc:plan"), deny("doc:Plan"), "near_spelling", "'doc:plan'"),
            (deny("doc:1", "read,write"), deny("doc:1"), "actions_dropped", "lifts 'write'"),
            (deny("doc:1", condition="context.a"), deny("doc:1", "write", merge=True), "terms_kept", "a condition"),
            (lift("doc:1"), "nothing_removed", "no such deny"),
            (deny("doc:1", "*"), lift("doc:1", "read"), "nothing_removed", "every action"),
            (deny("doc:plan"), lift("doc:plna"), "near_spelling", "'doc:plan'"),
            (suspend("user:nobody"), "unknown_subject", "subject: "),
            (on("doc"), suspend("user:Ann"), "near_spelling", "'user:ann'"),
            (suspend("user:ann"), suspend("user:Ann", "resume_subject"), "near_spelling", "'user:ann'"),
        ],
    )
    await expect_none(
        app,
        [
            deny("path:/a", "GET"),
            deny("doc:1", "*"),
            grant("role:guest", "publish", "topic:clients/${client}/#"),
            [deny("doc:1"), deny("doc:1", "*")],
            [deny("doc:1"), lift("doc:1")],
            [member("group:g", "user:ann"), suspend("user:ann")],
        ],
    )


async def test_a_grant_says_when_a_deny_beats_it_and_a_revoke_what_it_leaves(app):
    await expect(
        app,
        [
            (deny("topic:a/#", "*", "anyone"), on("topic:a/+", "publish"), "overridden", "'topic:a/#'"),
            (member("group:g", "user:ann"), deny("doc", subject="group:g"), on("doc:1"), "overridden", "'group:g'"),
            (deny("path:/a/**", "get"), on("path:/a/b/*", "get"), "overridden", "allows nothing"),
            (on("doc:1", condition="context.a"), on("doc:1"), "terms_dropped", "condition: "),
            (on("doc:1", starts_at=LATER), on("doc:1"), "terms_dropped", "starts_at: "),
            (on("doc", starts_at=LATER), revoke("user:ann", "doc:1"), "still_allowed", "from 2061"),
            (on("doc", condition="context.a"), on("doc:1"), revoke("user:ann", "doc:1"), "still_allowed", "condition"),
        ],
    )
    await expect_none(
        app,
        [
            [deny("topic:a/+", "*"), on("topic:a/#", "publish")],
            [deny("doc:1"), on("doc:1", "read,write")],
            [deny("doc:1", ttl=60), on("doc:1")],
            [deny("doc:1", condition="context.a"), on("doc:1")],
            [deny("path:/a/*", "get"), on("path:/a/**", "get")],
        ],
    )


async def test_a_group_of_an_end_user_is_warned_of_whatever_the_terms(app):
    (await app.send(owner("group:own", "user:eve"), create("doc:1"))).ok()
    await expect(
        app,
        [
            (deny("doc:1", subject="group:own"), "user_owned_group", "whom this deny binds"),
            (deny("doc:1", subject="group:g"), owner("group:g", "user:eve"), "user_owned_group", "has a deny"),
            (grant("group:own", "read", "doc:1", starts_at=LATER), "user_owned_group", "subject: "),
            ({**member("role:top", "group:own"), "ttl": 60}, "user_owned_group", "member: "),
            ({**entry("group:own", "read", "doc:1"), "ttl": 60}, "user_owned_group", "subject: "),
        ],
    )
