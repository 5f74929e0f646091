"""A schema and its tuples in an import, and the order that keeps a half-written one shut."""

import itertools
import random

from msgspec import convert

from grantlog.commands.native import NativeCommand
from grantlog.conditions import to_stored
from grantlog.schema.outline import outline_of
from service.cli.importer.order import Order
from tests.cli.importer.test_restrictions import join, rule
from tests.schema.test_queries import DRIVE, put, remove

SCHEMA = {"type": "set_schema", "schema": DRIVE}
BANS = [put(f"doc:{n} banned user:eve") for n in range(1000)]


async def test_no_batch_allows_whom_a_later_line_excludes(app, load):
    start = await app.position()
    done = await load(
        *(put("doc:a parent folder:top"), put("folder:top viewer user:*"), put("doc:b editor user:bob")),
        put("folder:own viewer user:cy", condition={"name": "until", "context": {"last": 5}}),
        *BANS,
        *(
            put("doc:a banned group:temps#member"),
            join("group:temps", "user:tim"),
            put("doc:b banned user:bob"),
            SCHEMA,
        ),
    )
    assert (done.returncode, done.stderr) == (0, "")
    ends = {event["data"]["transaction"]: event["data"]["position"] for event in await app.events(start)}
    assert len(ends) == 2
    for at in ends.values():
        assert not await app.allows("user:tim", "viewer", "doc:a", at=at)
        assert not await app.allows("user:bob", "viewer", "doc:b", at=at)
    assert await app.allows("user:ann", "viewer", "doc:a")
    assert [await app.allows("user:cy", "viewer", "folder:own", context={"day": day}) for day in (5, 6)] == [
        True,
        False,
    ]


async def test_a_schema_that_would_give_before_the_file_excludes_is_refused(app, load):
    start = (await app.send(rule("grant", "user:eve", "doc", "editor"))).ok()["position"]
    done = await load(SCHEMA, *BANS)
    assert (done.returncode, await app.position()) == (2, start)
    assert "line 1: gives more by the rules that the app has" in done.stderr


async def test_a_dry_run_knows_the_files_schema_and_a_run_the_apps(app, cli, load, folder):
    done = await load(SCHEMA | {"strict": True}, put("doc:a editor bot:b"))
    assert "line 2: subject: editor of doc takes user, and not bot" in done.stderr
    start = (await app.send(SCHEMA | {"strict": True})).ok()["position"]
    (folder / "in.csv").write_text("subject,actions,resource\nuser:ann,editr,doc:1\n")
    assert "line 2: actions: the schema is strict" in (await cli("import", "demo", "in.csv")).stderr
    (folder / "in.jsonl").write_text('{"type": "add_member", "group": "group:g", "member": "thing:t"}\n')
    assert "(not_admitted)" in (await cli("import", "demo", "in.jsonl", "--dry-run")).stderr
    assert await app.position() == start


TANGLED = """
type user
type group
  relations
    define member: [user, group#member]
type doc
  relations
    define parent: [doc]
    define pardoned: [user]
    define locked: [user, user:*]
    define banned: ([user, group#member] or banned from parent) but not pardoned
    define viewer: ([user, user:*, group#member] or viewer from parent) but not (banned or locked)
"""
USERS, DOCS = ["user:a", "user:b"], ["doc:1", "doc:2"]
TUPLES = [
    *(
        f"{doc} {action} {user}"
        for doc in DOCS
        for action in ("pardoned", "locked", "banned", "viewer")
        for user in USERS
    ),
    *(f"{doc} {action} group:{it}#member" for doc in DOCS for action in ("banned", "viewer") for it in "gh"),
    *(f"group:{it} member {user}" for it in "gh" for user in USERS),
    *("doc:1 parent doc:2", "doc:2 viewer user:*", "doc:1 locked user:*", "group:g member group:h#member"),
]


async def test_no_cut_of_a_random_file_allows_what_neither_end_does(app):
    await app.run("set_schema", schema=TANGLED)
    order, draw, held = Order(outline_of(to_stored(TANGLED))), random.Random(16), set()
    asked = [
        {"subject": user, "action": action, "resource": doc}
        for user, action, doc in itertools.product(USERS, ["viewer", "banned"], DOCS)
    ]

    async def allowed():
        results = (await app.post("checks", {"checks": asked})).ok()["results"]
        return {number for number, it in enumerate(results) if it["allowed"]}

    for _ in range(25):
        changed = draw.sample(TUPLES, 10)
        lines = [remove(it) if it in held else put(it) for it in changed]
        held ^= set(changed)
        moments = [await allowed()]
        for run in order.of({number: convert(line, NativeCommand) for number, line in enumerate(lines)}):
            (await app.send(*(lines[number] for number in run))).ok()
            moments.append(await allowed())
        assert set().union(*moments) == moments[0] | moments[-1], lines
