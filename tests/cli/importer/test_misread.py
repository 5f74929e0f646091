"""Import refuses lines that do not mean what they say, and reports the warnings of the others."""

import json
import re

import pytest

HEADER = "subject,actions,resource\n"
DATED = "subject,actions,resource,expires_at\n"
UNTIL = "2061-01-01T00:00:00Z"

MISREAD = [
    *(
        (f'user:ann,"{cell}",doc:N', "not_an_action", "")
        for cell in (
            *("read, no write", "read only", "read but not write", "read and write", "deny write", "none", "-"),
            *("read, -write", "read,no-write", "lire, jamais écrire", "can read", "read & write", "N/A"),
        )
    ),
    *((f'user:ann,"read{sign}write",doc:N', "several_actions", "'read,write'") for sign in "/+&\\"),
    ("user:ann,\"['read','write']\",doc:N", "stray_punctuation", ""),
    ("user:ann,read (write),doc:N", "stray_punctuation", ""),
    ("user:“ann”,read,doc:N", "stray_punctuation", "'user:ann'"),
    ("user: ann,read,doc:N", "space_in_name", "'user:ann'"),
    ("user:ann,read,doc: N", "space_in_name", "'doc:"),
    *(
        (f'"{cell}",read,doc:N', "several_names", "")
        for cell in ("user:a, user:b", "user:a group:b", "user:a;b", "user:a and user:b", "user:a@x.org, b@x.org")
    ),
    ('user:ann,read,"doc:N, doc:0"', "several_names", ""),
    ('user:ann,get,"path:/N, /b"', "several_names", ""),
    ("user:ann,publish,Topic:news", "type_case", "topic?"),
    ("user:ann,read,Doc:N", "type_case", "'doc:"),
    ("user:ann,publish,topic:topic:news", "doubled_type", "'topic:news'"),
    *(
        (f"user:{name.encode().decode(page)},read,doc:N", "garbled_text", f"'user:{name}'")
        for name, page in [
            ("José", "cp1252"),
            ("José", "mac_roman"),
            ("Müller", "cp850"),
            ("Анна", "cp1251"),
            ("山田", "cp1252"),
        ]
    ),
    ("user:JosÃƒÂ©,read,doc:N", "garbled_text", "'user:José'"),
    ("user:NiccolÃ\xa0,read,doc:N", "garbled_text", ""),
    ("user:Jos?,read,doc:N", "garbled_text", ""),
    ("user:Jose\u0301,read,doc:N", "hidden_character", "NFC"),
    ("user:O’Brien,read,doc:N", "hidden_character", "user:O'Brien"),
    ("thing:pump–7,read,doc:N", "hidden_character", "'thing:pump-7'"),
    ("user:ann,ｒｅａｄ,doc:N", "hidden_character", "'read'"),
    ("user:Ann\xa0Lee,read,doc:N", "hidden_character", "'user:Ann Lee'"),
    ("user:\u0430nn,read,doc:N", "hidden_character", "'user:ann'"),
    ("user:#N/A,read,doc:N", "spreadsheet_value", ""),
    ("thing:3.5E+14,read,doc:N", "spreadsheet_value", ""),
]


def refusals(done):
    return re.findall(r"^<stdin>: line (\d+): (.*) \((\w+)\)$", done.stderr, re.MULTILINE)


async def test_each_such_line_is_refused_by_number_unless_it_is_to_be_taken_as_written(app, cli):
    rows = [re.sub(r"(?<=[: /])N\b(?!/A)", str(n), row) for n, (row, _, _) in enumerate(MISREAD, 2)]
    text = HEADER + "".join(f"{row}\n" for row in [*rows, "user:bob,read write,doc:1", "user:cy,read,doc"])
    done = await cli("import", "demo", "-", input=text)
    assert [(int(line), code) for line, _, code in refusals(done)] == [(n, it[1]) for n, it in enumerate(MISREAD, 2)]
    for (_, message, _), (_, _, meant) in zip(refusals(done), MISREAD, strict=True):
        assert meant in message
    assert (done.returncode, "--as-written" in done.stderr, await app.position()) == (2, True, 1)

    done = await cli("import", "demo", "-", "--as-written", input=text)
    assert done.stdout.startswith(f"Imported {len(rows) + 2} grants")
    assert await app.allows("user:ann", "no", "doc:2")
    assert await app.allows("user:ann", "publish", "Topic:news")


async def test_json_lines_are_held_to_the_same_and_never_quoted(app, cli):
    commands = [
        {"type": "add_member", "group": "group:ops", "member": "user: hunter2"},
        {"type": "revoke", "subject": "user:JosÃ©", "resource": "doc:1"},
        {"type": "create_resource", "resource": "Topic:hunter2"},
    ]
    done = await cli("import", "demo", "-", input="\n".join(["```jsonl", *map(json.dumps, commands), "```"]))
    assert [code for _, _, code in refusals(done)] == ["space_in_name", "garbled_text", "type_case"]
    assert "3 errors" in done.stderr
    assert "hunter2" not in done.stderr


async def test_a_last_row_cut_short_does_not_give_every_doc(app, cli):
    text = HEADER + "user:bob,read,doc:1\nuser:ann,read,doc"
    [(line, _, code)] = refusals(await cli("import", "demo", "-", input=text))
    assert (line, code, await app.position()) == ("3", "cut_short", 1)
    assert (await cli("import", "demo", "-", input=text + "\n")).returncode == 0


@pytest.mark.parametrize(
    ("text", "cut"),
    [
        (HEADER + "user:ann,read,doc", True),
        (DATED + "user:bob,read,doc:1,\nuser:ann,read,doc\n", True),
        (DATED + "user:bob,read,doc:1,\nuser:ann,read,doc:4", True),
        (DATED + f"user:bob,read,doc:1,{UNTIL}\nuser:ann,read,doc:42,", True),
        (DATED + f"user:bob,read,doc:1,{UNTIL}\nuser:ann,read,doc:42,\n", False),
        (DATED + f"user:bob,read,doc:1,\nuser:ann,read,doc,{UNTIL}", False),
        (DATED + "user:bob,read,doc:1,\nuser:ann,read,doc,", False),
        (DATED + "user:bob,read,doc:1\nuser:ann,read,doc:2", False),
        (HEADER + "user:bob,read,doc\nuser:ann,read,doc", False),
        (HEADER + "user:ann,read,doc\n,,", False),
    ],
)
def test_a_last_row_is_doubted_only_where_the_file_shows_a_cut(text, cut):
    from service.cli.importer.dates import Dates
    from service.cli.importer.rule_table import read_rules
    from service.text_files.lines import is_ended, lines_of

    listed = read_rules(lines_of(text), Dates(), ended=is_ended(text))
    assert (listed.errors, [doubt.code for _, doubt in listed.doubts]) == ([], ["cut_short"] * cut)


async def test_a_dry_run_shows_the_warnings_that_the_import_then_gets(app, cli):
    await app.grant("user:ann", "write", "doc:1")
    await app.run("add_owner", subject="group:g", owner="user:eve")
    text = HEADER + "user:ann,read,doc:1\ngroup:g,read,doc:1\n" + "".join(f"user:a,GET,path:/{n}\n" for n in range(22))
    foreseen = json.loads((await cli("import", "demo", "-", "--dry-run", "--json", input=text)).stdout)["warnings"]
    assert [each["code"] for each in foreseen] == ["actions_dropped", "user_owned_group", *["unknown_action"] * 22]
    done = await cli("import", "demo", "-", input=text)
    assert done.stdout == "Imported 24 grants (position 27)\n"
    assert done.stderr.splitlines() == [
        *("Warning: <stdin>: line {line}: {message} ({code})".format(**each) for each in foreseen[:22]),
        "Warning: <stdin>: 2 more of unknown_action; --json lists them all",
    ]


async def test_rows_can_add_to_grants_and_to_each_other(app, cli):
    await app.grant("user:ann", "read", "doc:1")
    text = DATED + "user:ann,write,doc:1,\nuser:ann,share,doc:1,\n"
    refused = await cli("import", "demo", "-", "--add", input=text + f"user:ann,edit,doc:1,{UNTIL}\n")
    assert ([(line, code) for line, _, code in refusals(refused)], await app.position()) == (
        [("4", "grant_in_the_way")],
        2,
    )
    assert (await cli("import", "demo", "-", "--add", input=text)).stderr == ""
    assert (await app.get("grants")).ok()["grants"][0]["actions"] == ["read", "write", "share"]
