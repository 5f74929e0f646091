"""Denies, suspensions and terms in an import, and the order that keeps a half-written one shut."""

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from msgspec import convert

from grantlog.commands.native import NativeCommand
from service.cli.importer.batches import cut
from service.cli.importer.dates import Dates
from service.cli.importer.listed import Listed
from service.cli.importer.order import Order
from service.cli.importer.rule_table import read_rules
from tests.harness.searches import share

FILLER = [{"type": "grant", "subject": f"user:{n}", "actions": ["read"], "resource": "doc:0"} for n in range(1000)]


def rule(type, subject, resource, *actions):
    return {"type": type, "subject": subject, "resource": resource, "actions": actions or ["read"]}


def join(group, member, **fields):
    return {"type": "add_member", "group": group, "member": member, **fields}


def about(type, subject):
    return {"type": type, "subject": subject}


async def test_a_table_holds_denies_suspensions_starts_and_conditions(app, cli, folder):
    (folder / "in.csv").write_text(
        "Effect,Subject,Actions,Resource,Starts At,Condition\n"
        "Allow,anyone,read,doc,,\n"
        "DENY,anyone,*,doc:keys,,\n"
        "allow,user:ann,write,doc:1,2061-01-01T00:00:00Z,\n"
        'allow,user:ann,write,doc:2,,"context.site in [""a"", ""b""]"\n'
        "deny,user:ann,read,doc:2,,\n"
        "suspend,user:bob,,,,\n"
    )
    assert (await cli("import", "demo", "in.csv")).stdout == "Imported 6 rows (position 7)\n"
    assert await app.allows("user:ann", "read", "doc:1")
    assert await app.allows("user:ann", "write", "doc:2", context={"site": "b"})
    for asked in "ann read doc:keys", "ann write doc:1", "ann write doc:2", "ann read doc:2", "bob read doc:1":
        assert not await app.allows(*f"user:{asked}".split())


@pytest.mark.parametrize(
    ("heading", "cell", "ignored"),
    [
        *(("effect", cell, False) for cell in ("", "den", "no")),
        *(("effect", "deny", True), ("Type", "Deny", True), ("status", "suspended", True)),
        *(("deny", "x", False), ("Deny?", "x", True), ("is_blocked", "TRUE", True), ("Allowed", "no", True)),
    ],
)
def test_a_row_that_may_deny_is_never_a_grant(heading, cell, ignored):
    lines = [f"subject,actions,resource,{heading}\n", f"user:ann,read,doc:1,{cell}\n"]
    listed = read_rules(lines, Dates(), [heading] * ignored)
    assert (listed.commands, len(listed.errors)) == ({}, 1)


def test_a_table_without_effects_is_doubted_by_its_title_and_a_lost_condition_by_its_ending():
    def codes(*lines, **options):
        return [doubt.code for _, doubt in read_rules(lines, Dates(), **options).doubts]

    table = "subject,actions,resource,condition\n", "user:a,read,doc:1,context.ok\n"
    assert codes(*table, name="deny_list.csv") == codes("Blocked users\n", *table) == ["may_be_a_deny"]
    assert codes(*table, name="denys-team.csv") == []
    assert codes(*table, "user:b,read,doc:1,", ended=False) == ["cut_short"]


async def test_no_batch_of_an_import_allows_what_neither_end_does(app, load):
    before = [
        *(rule("grant", "user:old", "doc:1"), rule("deny", "user:old", "doc:1")),
        *(
            rule("grant", "group:staff", "doc:1"),
            rule("grant", "user:off", "doc:1"),
            about("suspend_subject", "user:off"),
        ),
    ]
    start = (await app.send(*before)).ok()["position"]
    done = await load(
        *(
            rule("grant", "user:new", "doc"),
            rule("grant", "user:bad", "doc:1"),
            join("group:staff", "user:temp", ttl=60),
        ),
        *(rule("remove_deny", "user:old", "doc:1"), about("resume_subject", "user:off")),
        *FILLER,
        *(rule("deny", "user:new", "doc:1"), about("suspend_subject", "user:bad"), join("group:temps", "user:temp")),
        *(rule("deny", "group:temps", "doc:1"), rule("revoke", "user:old", "doc:1"), rule("deny", "user:off", "doc")),
    )
    assert done.returncode == 0, done
    ends = {event["data"]["transaction"]: event["data"]["position"] for event in await app.events(start)}
    assert len(ends) == 2
    for at in start, *ends.values():
        for name in "new", "bad", "temp", "old", "off":
            assert not await app.allows(f"user:{name}", "read", "doc:1", at=at), (name, at)
    assert await app.allows("user:new", "read", "doc:2")


async def test_a_deny_that_would_loosen_early_is_refused(app, load):
    start = (await app.send(rule("deny", "user:ann", "doc:1", "read", "write"))).ok()["position"]
    done = await load(*FILLER, rule("deny", "user:ann", "doc:1", "write"))
    assert (done.returncode, await app.position()) == (2, start)
    assert "line 1001: loosens a deny" in done.stderr


_SUBJECTS, _RESOURCES = st.sampled_from(["user:a", "user:b", "group:g"]), st.sampled_from(["doc", "doc:1"])
_LINES = st.one_of(
    st.builds(rule, st.sampled_from(["grant", "revoke", "deny", "remove_deny"]), _SUBJECTS, _RESOURCES),
    st.builds(about, st.sampled_from(["suspend_subject", "resume_subject", "delete_subject"]), _SUBJECTS),
    st.builds(join, st.just("group:g"), _SUBJECTS),
)


@settings(max_examples=share(200), deadline=None, derandomize=True)
@given(st.lists(_LINES, max_size=12))
def test_the_order_changes_no_outcome(lines):
    def outcome(order):
        held = set()
        for line in map(lines.__getitem__, order):
            kind = {"revoke": "grant", "remove_deny": "deny", "resume_subject": "suspend_subject"}.get(line["type"])
            names = tuple(line.get(field) for field in ("subject", "resource", "group", "member"))
            if line["type"] == "delete_subject":
                held = {fact for fact in held if line["subject"] not in fact}
            else:
                held = held - {(kind, *names)} if kind else held | {(line["type"], *names)}
        return held

    listed = Listed({number: convert(line, NativeCommand) for number, line in enumerate(lines)})
    order = [line for batch in cut(listed, Order().of(listed.commands)) for line in batch.lines]
    assert sorted(order) == list(listed.commands)
    assert outcome(order) == outcome(listed.commands)


async def test_a_subject_joins_all_its_groups_at_once_where_the_app_has_denies(app, load):
    start = (await app.send(rule("grant", "group:staff", "doc:1"), rule("deny", "group:temps", "doc:1"))).ok()[
        "position"
    ]
    done = await load(join("group:staff", "user:ann"), *FILLER, join("group:temps", "user:ann"))
    assert done.returncode == 0, done
    first, second = (await app.get("events", after=start, type="member.added")).ok()["events"]
    assert first["data"]["transaction"] == second["data"]["transaction"]


@pytest.mark.parametrize("terms", ["context.retain,,", ",2999-01-01T00:00:00Z,", ",,2999-01-01T00:00:00Z"])
def test_denies_on_other_terms_do_not_add_up(terms):
    header, row = "effect,subject,actions,resource,condition,starts_at,expires_at", "deny,user:a,{},doc:1,{}"

    def refused(*rows):
        return [line for line, _ in read_rules([header, *rows], Dates(), merge=True).errors]

    assert refused(row.format("read", ",,"), row.format("*", terms)) == [3]
    assert refused(row.format("read", terms), row.format("write", ",,")) == [3]
    assert refused(row.format("read", terms), row.format("write", terms)) == []
