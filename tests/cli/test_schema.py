"""The schema, its tuples and its explanations, as the command line takes and shows them."""

import csv
import io
import json

from tests.schema.test_queries import DRIVE, put


async def test_a_schema_is_previewed_set_shown_and_removed(run, app, folder):
    await app.grant("user:ed", "editor", "doc:a")
    (folder / "drive.fga").write_bytes(DRIVE.replace("\n", "\r\n").encode("utf-16"))
    assert ["gained", "user:ed", "viewer", "doc:a"] in [
        line.split()[:4] for line in (await run("schema set demo drive.fga --dry-run")).splitlines()
    ]
    assert await run("schema set demo drive.fga --strict") == "The schema is at version 3, strict (position 3)\n"
    assert await run("schema remove demo") == "demo has no schema (position 4)\n"
    assert await run("schema show demo --at 3") == DRIVE
    assert "schema_not_found" in await run("schema show demo", 2)


async def test_an_error_names_the_file_line_and_column(run, folder):
    (folder / "bad.fga").write_text("\ufefftype user\ntype doc\n  relations\n    define viewer: [usr]\n")
    said, line, caret = (await run("schema set demo bad.fga", 2)).splitlines()
    assert said.startswith("Error: bad.fga: line 4, column 21: ")
    assert line[caret.index("^") :] == "usr]"
    (folder / "empty.fga").write_text("\n")
    assert "empty.fga is empty" in await run("schema set demo empty.fga", 2)


async def test_tuples_are_put_listed_logged_and_removed(run, app):
    await app.run("set_schema", schema=DRIVE)
    until = 'if until({"last":5})'
    assert until in await run("acl put demo user:cy viewer folder:top --condition until --context last=5")
    await run("acl put demo folder:top parent doc:a")
    assert (await run("acl list demo folder:top")).split()[-2:] == ["until", '{"last":5}']
    logged = await run("log demo")
    assert f"user:cy viewer folder:top {until}" in logged and "types user,bot,group,folder,doc" in logged
    assert json.loads(await run("log demo --subject folder:top --json"))["subject"] == "doc:a"
    assert "error: condition" in await run("check demo user:cy viewer doc:a --explain", 1)
    await run("acl remove demo folder:top parent doc:a")
    assert not await app.allows("user:cy", "viewer", "doc:a", context={"day": 1})


async def test_an_explanation_is_a_tree_and_listings_name_the_excluded(run, app, folder):
    await app.run("set_schema", schema=DRIVE)
    tuples = ["doc:a parent folder:top", "folder:top viewer group:staff#member", "group:staff member user:ann"]
    (await app.send(*map(put, tuples))).ok()
    explained = await run("check demo user:ann viewer doc:a --explain")
    admitted = "[user, user:*, bot, group#member, user with until]"
    assert explained.partition("  tree:\n")[2].splitlines() == [
        "    [true] viewer of doc:a = (editor or viewer from parent) but not banned",
        "      [true] the first but not the second",
        "        [true] editor or viewer from parent",
        f"          [true] viewer of folder:top = {admitted} or viewer from parent",
        "            link: folder:top is parent of doc:a (position 3, by admin)",
        "            [true] group:staff#member is viewer of folder:top (position 4, by admin)",
        "              via: user:ann -> group:staff (position 5, by admin)",
        "        but not [false] banned",
        "          [false] banned of doc:a = [user, group#member]",
    ]
    (await app.send(put("folder:top viewer user:*"), put("doc:a banned user:bob"), put("folder:top viewer bot:b"))).ok()
    assert "except the excluded user:bob" in await run("who-can demo viewer doc:a")
    rows = csv.DictReader(io.StringIO(await run("review demo")))
    assert [(it["subject"], it["resource"], it["excluded"]) for it in rows if it["excluded"]] == [
        ("user:*", "doc:a", "user:bob")
    ]
    (folder / "log.jsonl").write_bytes((await app.get("export")).body)
    assert await run("replay log.jsonl user:ann viewer doc:a --explain --at 5") == explained
    await run("replay log.jsonl bot:b viewer doc:a")
    await run("replay log.jsonl user:bob viewer doc:a", 1)
