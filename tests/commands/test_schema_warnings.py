"""Warnings under a schema, and about setting one."""

from tests.commands.test_restriction_warnings import deny, suspend
from tests.commands.test_warnings import expect, expect_none, grant, member, on, owner, revoke
from tests.schema.test_queries import DRIVE, put, remove

UNTIL = {"name": "until", "context": {"last": 5}}
SCHEMA = DRIVE.replace("define editor: [user]", "define editor: [user]\n    define all: [user]\n    define can: editor")


def schema(old="", new=""):
    assert old in SCHEMA
    return {"type": "set_schema", "schema": SCHEMA.replace(old, new)}


async def test_what_a_schema_admits_draws_no_warning(app):
    (await app.send(schema())).ok()
    await expect_none(
        app,
        [
            *map(put, ["folder:a viewer user:*", "folder:a viewer group:g#member", "doc:a parent folder:what?"]),
            *(put("doc:a all user:ann"), on("doc", "all"), on("user:bob"), on("note:1"), deny("doc:a", "*")),
            [put("doc:a editor user:ann"), suspend("user:ann")],
            [put("doc:a editor user:ann"), remove("doc:a editor user:ann")],
            [put("folder:a viewer user:*"), remove("folder:a viewer user:*")],
            [put("group:g member user:ann"), remove("group:g member user:ann")],
            [put("doc:a editor user:ann"), member("group:g", "user:ann"), schema("type bot", "type bot\ntype more")],
            [on("doc:a", "viewer"), on("doc:a", "editor"), put("doc:a banned user:ann"), revoke("user:ann", "doc:a")],
        ],
    )


async def test_a_command_that_the_schema_makes_nothing_of_says_so(app):
    (await app.send(schema())).ok()
    await expect(
        app,
        [
            (put("folder:a viewer user:ann*"), "literal_wildcard", "whole ID"),
            (member("group:g", "thing:t"), "not_admitted", "takes only group#member, user"),
            (on("group:g", "member"), "makes_no_link", "no members"),
            (on("doc", "parent"), "makes_no_link", "no link"),
            (on("doc:a", "can"), "not_admitted", "no bracketed list"),
            (on("doc:a", "editr"), "unknown_action", "the nearest is 'editor'"),
            (deny("doc:a", "edit"), "unknown_action", "the nearest is 'editor'"),
            (put("doc:a edits user:ann"), "unknown_action", "action: "),
            (owner("group:g", "user:o"), put("folder:a viewer group:g#member"), "user_owned_group", "'user:o'"),
        ],
    )


async def test_a_schema_names_what_stops_counting(app):
    (await app.send(schema())).ok()
    await expect(
        app,
        [
            (put("folder:a viewer user:*"), schema("user:*, "), "tuples_dropped", "'user:*' as 'viewer' of 'folder:a'"),
            (put("doc:a editor user:ann"), {"type": "set_schema", "schema": None}, "tuples_dropped", "'user:ann'"),
            (put("folder:a viewer user:cy", condition=UNTIL), schema("last", "end"), "tuples_dropped", "'user:cy'"),
            (
                member("group:g", "group:h"),
                schema("member: [user, group#member]", "member: [user]"),
                *("members_dropped", "'group:h' in 'group:g'"),
            ),
            (on("doc", "all"), schema("all: [user]", "all: editor"), "grants_dropped", "'all' for 'user:ann' on 'doc'"),
        ],
    )


async def test_access_that_the_schema_keeps_up_is_named(app):
    (await app.send(schema(), put("folder:sub parent folder:top"))).ok()
    own, staff = "folder:sub viewer user:ann", "folder:sub viewer group:g#member"
    above = put("folder:top viewer user:ann")
    await expect(
        app,
        [
            (above, put(own), remove(own), "still_allowed", "still has 'viewer'"),
            (above | {"condition": UNTIL}, put(own), remove(own), "still_allowed", "under a condition"),
            (put("folder:top viewer group:g#member"), put(staff), remove(staff), "still_allowed", "the schema"),
            (
                above,
                grant("user:ann", "viewer", "folder:sub"),
                revoke("user:ann", "folder:sub"),
                "still_allowed",
                "'viewer'",
            ),
            (above, revoke("user:ann", "folder:sub"), "still_allowed", "the schema"),
        ],
    )
