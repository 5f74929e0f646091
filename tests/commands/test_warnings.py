"""A command that probably does not do what was meant still works, and says so."""

import json
import re

import pytest
from hypothesis import given, seed, settings
from hypothesis import strategies as st

from tests.harness.api import bearer
from tests.harness.processes import ROOT
from tests.harness.searches import share


def grant(subject, actions, resource, **fields):
    return {"type": "grant", "subject": subject, "actions": actions.split(","), "resource": resource, **fields}


def revoke(subject, resource, actions=None, **fields):
    return {
        "type": "revoke",
        "subject": subject,
        "resource": resource,
        "actions": actions and actions.split(","),
        **fields,
    }


def entry(subject, action, resource, type="put_entry"):
    return {"type": type, "subject": subject, "action": action, "resource": resource}


def member(group, member, type="add_member"):
    return {"type": type, "group": group, "member": member}


def owner(subject, owner, type="add_owner"):
    return {"type": type, "subject": subject, "owner": owner}


def permission(subject, text, type="add_permission"):
    return {"type": type, "subject": subject, "permission": text}


def create(resource, **fields):
    return {"type": "create_resource", "resource": resource, **fields}


def on(resource, actions="read", **fields):
    return grant("user:ann", actions, resource, **fields)


def to(subject):
    return grant(subject, "read", "doc:1")


async def warnings(app, *commands, **options):
    """Those of the last command, in a dry run, so that every case starts from the same app."""
    return (await app.send(*commands, dry_run=True, **options)).ok()["results"][-1].get("warnings")


async def expect(app, cases):
    """Each case is some commands, then the one code that the last must get and words of its message."""
    manual = (ROOT / "docs/reference/warnings.md").read_text()
    for *commands, code, words in cases:
        found = await warnings(app, *commands) or []
        assert [each["code"] for each in found] == [code], (commands, found)
        assert words in found[0]["message"], (commands, found)
        assert found[0].keys() == {"code", "message"}
        assert f"`{code}`" in manual


async def expect_none(app, cases):
    for commands in cases:
        assert await warnings(app, *(commands if isinstance(commands, list) else [commands])) is None, commands


async def test_words_that_no_check_will_match_are_pointed_out(app):
    await expect(
        app,
        [
            (on("path:/a", "GET"), "unknown_action", "did you mean get?"),
            (on("path:/a", "get,Delete"), "unknown_action", "did you mean delete?"),
            (on("path:/a", "psot"), "unknown_action", "did you mean post?"),
            (on("path:/a", "head"), "unknown_action", "HEAD request as get"),
            (on("topic:a", "pubilsh"), "unknown_action", "did you mean publish?"),
            (on("topic", "Subscribe"), "unknown_action", "did you mean subscribe?"),
            (on("topic:a/#", "write"), "unknown_action", "did you mean publish?"),
            (on("topic:a", "unsubscribe"), "unknown_action", "always allowed"),
            (on("alias:a", "subscribe"), "unknown_action", "set_alias"),
            (on("doc:1", "all"), "unknown_action", "list each"),
            *(
                (on(f"path:/u/{it}", "get"), "literal_placeholder", "${user}")
                for it in (":id", "{id}", "<id>", "[id]/x")
            ),
            *(
                (on(f"topic:c/{it}/#", "publish"), "literal_placeholder", "${thing}")
                for it in ("%c", "%u", "{id}", "$user")
            ),
            (on("doc:${user}"), "literal_placeholder", "only in topics and paths"),
            (on("topic:${thing}/#", "publish"), "literal_placeholder", "did you mean ${user}?"),
            (grant("thing:t", "get", "path:/${user}"), "literal_placeholder", "did you mean ${thing}?"),
            (to("user:${user}"), "literal_placeholder", "authenticated"),
            *((on(it), "literal_wildcard", "bare type") for it in ("project:*", "doc:a*", "doc:a/#")),
            *((on(f"topic:sites{it}", "publish"), "literal_wildcard", "# for all") for it in ("/*", "/**", ".>")),
            *((on(f"path:/a/{it}", "get"), "literal_wildcard", "**") for it in ("#", "+/b", ".*", "[0-9]+", "b**")),
            (to("user:*"), "literal_wildcard", "role:default"),
            (on("doc", tags=["*"]), "literal_wildcard", "tags: "),
            (on("path:/a?page=1", "get"), "url_syntax", "query"),
            (on("path:/a%20b", "get"), "url_syntax", "decoding"),
            (to("user:ann "), "space_at_end", "subject: "),
            (on("doc:1 "), "space_at_end", "resource: "),
            (on("doc", tags=["a "]), "space_at_end", "tags: "),
            (on("read", "doc:42"), "swapped", "swap them"),
            (on("publish", "topic:news"), "swapped", "swap them"),
            (on("view", "doc:plan"), "swapped", "swap them"),
            (on("read", "doc"), "swapped", "swap them"),
            (on("write"), "swapped", "TYPE:NAME"),
            (on("topics:a", "publish"), "unknown_type", "topic"),
            (on("42"), "unknown_type", "whole type"),
            (on("doc", tags=[]), "no_tags", "matches nothing"),
            (on("Topic:news", "publish"), "type_case", "topic?"),
            (on("doc:1", "read/write"), "several_actions", "separately"),
            (on("doc:1", "read,no,write"), "not_an_action", "negation"),
            (to("user: ann"), "space_in_name", "space"),
            (to("user:a, user:b"), "several_names", "several subjects"),
            (to("user:JosÃ©"), "garbled_text", "UTF-8"),
            (to("user:an\u200bn"), "hidden_character", "invisible"),
            (to("user:'ann'"), "stray_punctuation", "quotes"),
            (to("user:user:ann"), "doubled_type", "twice"),
            (to("user:undefined"), "spreadsheet_value", "lost value"),
            (to("user:anyone"), "near_spelling", "built-in subject anyone"),
        ],
    )


async def test_every_command_that_names_something_is_covered(app):
    await expect(
        app,
        [
            (create("topic:a"), entry("user:ann", "pubilsh", "topic:a"), "unknown_action", "action: "),
            (create("doc:1"), entry("user:ann ", "read", "doc:1"), "space_at_end", "subject: "),
            (create("project:*"), "literal_wildcard", "resource: "),
            (create("doc:1", owners=["user:a", "user:b "]), "space_at_end", "owners: "),
            (
                create("doc:1"),
                {"type": "update_resource", "resource": "doc:1", "tags": [" a"]},
                "space_in_name",
                "tags",
            ),
            (member("group:ops ", "user:ann"), "space_at_end", "group: "),
            (member("group:ops", "user:a;user:b"), "several_names", "member: "),
            (permission("user:ann", "get:/users/:id"), "literal_placeholder", "permission: "),
            (permission("user:ann", "HEAD:/users"), "unknown_action", "did you mean get?"),
            (owner("thing:t", "user:ann "), "space_at_end", "owner: "),
            ({"type": "register_subject", "subject": "user:ann "}, "space_at_end", "subject: "),
            ({"type": "issue_token", "subject": "user: ann"}, "space_in_name", "subject: "),
            ({"type": "create_topic", "name": "a", "scope": "user:ann "}, "space_at_end", "scope: "),
            (revoke("user:ann", "topic:sites/*"), "literal_wildcard", "resource: "),
        ],
    )


async def test_an_ordinary_command_gets_no_warning(app):
    subjects = [
        *("ann+x@example.com", "auth0|5f7c", "cn=ann,ou=staff", "Doe, Jane", "Ann Lee", "O'Brien", "José", "SÃO JOÃO"),
        *(
            "Иван",
            "Рівне",
            "Ні",
            "ivan-Иван",
            "PÓŁ",
            "Jeanne d’Évry",
            "山田\u3000太郎",
            "علی\u200cرضا",
            "Nguyễn",
            "anya",
            "nan",
        ),
        *("https://id.example.org/u/1", "{3F2504E0-4F89-11D3-9A0C-0305E82C3301}", "12E45", "00:1b:44:11:3a:b7"),
    ]
    topics = ["a/+/b", "#", "$SYS/#", "u/${user}/#", "$aws/things/t/shadow", "spBv1.0/g/NDATA", "caf%c3%a9", "a:b"]
    paths = ["/**", "/a/*.png", "/a/b?", "/u/${user}/**", "/v1/jobs:run", "/c++/x", "/100%", "/$metadata", "/.git/*"]
    others = [
        "doc",
        "Document:1",
        "doc:Plan B, final",
        "doc:Re: hello",
        "arn:aws:s3:::b",
        "cell:1,2",
        "song:C#",
        "post",
    ]
    await expect_none(
        app,
        [
            *(to(f"user:{it}") for it in subjects),
            *map(to, ("anyone", "authenticated", "role:default", "role:guest", "group:everyone")),
            *(on(f"topic:{it}", "publish,subscribe,presence") for it in topics),
            *(on(f"path:{it}", "get,head,post,put,patch,delete,options,read,propfind") for it in paths),
            *map(on, others),
            on("bucket", "s3:GetObject,pods/exec,read-only,can_edit,no_reply,approve,deny,Microsoft.Web/sites/read"),
            on("post", "moderate,posts:read"),
            on("article:1", "publish"),
            on("route:/todos/{todoId}", "GET,PUT"),
            on("topics:7", "read"),
            on("alias:ann", "set_alias,publish"),
            on("doc", tags=["a b", "c"]),
            permission("user:ann", "*:/users/me/**"),
            create("topic:a", owners=["user:ann", "group:ops"], tags=[]),
            [on("doc:1"), on("doc:1", "write,read", ttl=60)],
            [on("doc", tags=["a"]), on("doc", "write")],
            [on("doc:1", "read,write"), revoke("user:ann", "doc:1", "write,share")],
            [on("doc:41"), revoke("user:ann", "doc:42")],
            [on("topic:a/x", "publish"), revoke("user:ann", "topic:a/y")],
            [to("user:bob"), to("user:u1"), revoke("user:u2", "doc:1")],
            [on("doc"), on("doc:1"), revoke("user:ann", "doc:1")],
            [on("project:*"), revoke("user:ann", "project:*")],
            [member("group:g", "user:ann "), member("group:g", "user:ann ", "remove_member")],
            [to("user:ann"), to("user:Ann"), {"type": "delete_subject", "subject": "user:Ann"}],
            {"type": "delete_subject", "subject": "user:nobody"},
        ],
    )


async def test_a_second_grant_says_what_it_drops_unless_that_had_expired(app, clock):
    await app.grant("user:ann", "read,share", "doc", tags=["a", "b"], ttl=60)
    second = on("doc", "write,share", tags=["b", "a", "b"])
    await expect(app, [(second, "actions_dropped", "takes away 'read'; to add to a grant, use merge")])
    clock.advance(60)
    await expect_none(app, [second])


async def test_taking_away_says_what_it_has_missed(app):
    news = on("topic:news", "publish")
    await expect(
        app,
        [
            *(
                (
                    news,
                    revoke("user:ann", it),
                    "near_spelling",
                    "resource: no such grant is held; did you mean 'topic:news'?",
                )
                for it in ("topic:News", "topic:nwes", "topic:new", "topic:news/", "topic:/news", "news")
            ),
            (on("doc:MyPlan"), revoke("user:ann", "doc:myplan"), "near_spelling", "'doc:MyPlan'"),
            (to("user:ann "), revoke("user:ann", "doc:1"), "near_spelling", "'user:ann '"),
            (to("user:maria"), revoke("user:marai", "doc:1"), "near_spelling", "subject: "),
            (to("role:ops"), revoke("group:ops", "doc:1"), "near_spelling", "'role:ops'"),
            (on("doc:1", "read,write"), revoke("user:ann", "doc:1", "read,wirte"), "near_spelling", "'write'"),
            (on("doc", tags=["red"]), revoke("user:ann", "doc", tags=["Red"]), "near_spelling", "tags 'red'"),
            (on("doc"), revoke("user:ann", "doc:1"), "still_allowed", "the one on 'doc' covers it"),
            (on("topic:a/#", "publish"), revoke("user:ann", "topic:a/b", "publish"), "still_allowed", "'topic:a/#'"),
            (create("doc:1"), entry("user:ann", "read", "doc:1"), revoke("user:ann", "doc:1"), "still_allowed", "ACL"),
            (
                *(create("doc:1"), entry("user:ann", "read", "doc:1"), on("doc:1")),
                *(entry("user:ann", "read", "doc:1", "remove_entry"), "still_allowed", "also has a grant"),
            ),
            *(
                (permission("user:ann", "get,put:/users/*"), permission("user:ann", text, "remove_permission"), *said)
                for text, *said in [
                    ("put,get:/users/*", "still_allowed", "its own text"),
                    ("get,put:/user/*", "near_spelling", "'path:/users/*'"),
                ]
            ),
            (to("user:ann"), {"type": "delete_subject", "subject": "user:ANN"}, "near_spelling", "'user:ann'"),
            (
                {"type": "issue_token", "subject": "thing:t"},
                *({"type": "revoke_tokens", "subject": "user:t"}, "near_spelling", "'thing:t'"),
            ),
        ],
    )


async def test_rights_that_reach_a_group_of_an_end_user_are_warned_of(app):
    setup = [owner("group:own", "user:eve"), member("group:mid", "group:own"), member("role:top", "group:mid")]
    (await app.send(*setup, create("doc:1"))).ok()
    topic = {"type": "create_topic", "name": "a"}
    routes = [
        [to("group:own")],
        [to("role:top")],
        [entry("group:mid", "read", "doc:1")],
        [create("doc:2", owners=["user:ann", "group:own"])],
        [permission("role:top", "get:/a")],
        [member("role:admin", "group:own")],
        [member("role:admin", "role:top")],
        [owner("thing:t", "group:own")],
        [{**topic, "scope": "group:mid"}],
        [to("role:new"), member("role:new", "group:own"), grant("role:new", "read", "doc:2")],
    ]
    await expect(app, [(*commands, "user_owned_group", "'user:eve'") for commands in routes])
    for first in to("group:g"), member("role:r", "group:g"), entry("group:g", "read", "doc:1"):
        await expect(app, [(first, owner("group:g", "user:eve"), "user_owned_group", "has rights already")])
    await expect_none(
        app,
        [
            to("group:other"),
            to("user:eve"),
            member("group:own", "user:ann"),
            member("group:own", "group:other"),
            {**topic, "scope": "group:own"},
            [{**topic, "scope": "group:g"}, owner("group:g", "user:eve")],
            [to("role:top"), owner("group:own", "user:eve", "remove_owner"), grant("role:top", "read", "doc:2")],
        ],
    )


async def test_a_warning_changes_nothing_and_comes_with_every_kind_of_reply(app):
    command, key = on("project:*"), {"Idempotency-Key": "k"}
    [first] = (await app.send(command, headers=key)).ok()["results"]
    assert first.keys() == {"expires_at", "warnings"}
    assert (await app.send(command, headers=key)).ok()["results"] == [first]
    assert (await app.send(command, atomic=False)).ok()["succeeded"] == [{"index": 0, "result": first}]
    assert await app.allows("user:ann", "read", "project:*")
    assert "warnings" not in json.dumps(await app.events())


async def test_no_warning_repeats_a_secret(app):
    token = (await app.run("issue_token"))["token"]
    for secret in token, "hunter2":
        pasted = [to(f"user:{secret} "), on(f"doc:{secret}*"), on("topic:a", secret), on("read", f"topic:{secret}")]
        for command in [*pasted, member("group:g", f"user:'{secret}'"), revoke(f"user: {secret}", "doc:1")]:
            assert secret not in json.dumps((await warnings(app, command))[0])
    for commands, words in [
        ([revoke(f"token:{token}", "doc:1")], "token's value"),
        ([to(f"user:{token} "), revoke(f"user:{token}", "doc:1")], "did you mean"),
        ([on("doc:1", token), on("doc:1")], "takes away"),
    ]:
        [warning] = await warnings(app, *commands)
        assert words in warning["message"]
        assert token[:8] not in warning["message"]


async def test_a_login_token_learns_only_what_its_own_words_show(app):
    setup = create("topic:a", owners=["user:ann"]), owner("group:g", "user:eve"), grant("group:g", "publish", "topic:a")
    (await app.send(*setup)).ok()
    ann = bearer((await app.run("issue_token", subject="user:ann"))["token"])
    put, remove = (entry("group:g", "publish", "topic:a", type) for type in ("put_entry", "remove_entry"))
    for commands in [put], [put, remove]:
        assert await warnings(app, *commands)
        assert await warnings(app, *commands, auth=ann) is None
    [warning] = await warnings(app, entry("group:g", "pubilsh", "topic:a"), auth=ann)
    assert warning["code"] == "unknown_action"


async def test_searches_are_bounded_and_likely_spellings_are_found_beyond_the_bound(app, monkeypatch):
    from grantlog.aggregates.grant import GrantRule
    from projections.warnings import search

    (await app.send(on("doc:plan"), *(on(f"doc:{n}") for n in range(999)))).ok()
    (await app.send(owner("thing:t", "user:eve"), *(member("role:r", f"group:{n}") for n in range(600)))).ok()
    await expect(
        app,
        [
            (revoke("user:ann", "doc:Plan"), "near_spelling", "'doc:plan'"),
            (to("role:r"), "user_owned_group", "too many"),
        ],
    )
    looked, has_ended = [], GrantRule.has_ended
    monkeypatch.setattr(GrantRule, "has_ended", lambda *arguments: looked.append(1) or has_ended(*arguments))
    for count, most in (1, search.AT_ONCE + 10), (1000, search.IN_A_REQUEST):
        looked.clear()
        (await app.send(*[revoke("user:ann", "doc:none")] * count)).ok()
        assert 0 < len(looked) <= most


pieces = st.sampled_from([*"a/:+#$,;* é\u0301\u200bÃ©Р°'{}%?", "${user}", "user:", "topic:", "read", "no-"])
words = st.lists(pieces, max_size=5).map("".join)


@seed(2031)
@settings(max_examples=share(400), deadline=None, database=None)
@given(words, words, st.sampled_from(["doc", "doc:", "topic:", "path:/"]), words)
def test_no_text_breaks_the_judging_or_comes_back_in_a_message(subject, action, kind, name):
    from grantlog.commands.grants import SetGrant
    from grantlog.doubts.commands import doubts_of
    from grantlog.doubts.likeness import nearest

    nearest(subject, [action, name])
    for doubt in doubts_of(
        SetGrant(f"user:{subject}zq", [action or "a", f"zq{action}"], kind + name, tags=[f"{name}zq"])
    ):
        assert "zq" not in str(doubt)


plain_pieces = st.sampled_from([*"aE5/.+#*-_@", "None", "NaN", "null", "Default", "Guest", "anyone", "_x000D_", "**"])


@seed(2031)
@settings(max_examples=share(600), deadline=None, database=None)
@given(st.sampled_from(["user", "role", "doc", "topic", "path"]), st.lists(plain_pieces, max_size=4).map("".join))
def test_a_name_that_is_passed_at_sight_raises_no_doubt(kind, name):
    from grantlog.doubts import commands, resources, subjects

    for whole in f"{kind}:{name}", f"{kind}:/{name}":
        assert not (commands._plain_subject(whole) and list(subjects.of_subject(whole, "subject")))
        assert not (commands._plain_resource(whole) and list(resources.of_resource(whole)))


@pytest.mark.parametrize("dry_run", [[], ["--dry-run"]])
async def test_the_command_line_shows_warnings_beside_its_output(app, cli, dry_run):
    done = await cli("grant", "demo", "user:ann", "pubilsh", "topic:a", *dry_run)
    assert (done.returncode, "Warning" in done.stdout) == (0, False)
    assert re.fullmatch(r"Warning: actions: .*did you mean publish\? \(unknown_action\)\n", done.stderr)
