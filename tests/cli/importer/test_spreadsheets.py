"""Files as people save them give the clean file's grants, or a message that names the cause."""

from datetime import UTC
from zoneinfo import ZoneInfo

import pytest

from grantlog.commands.grants import SetGrant
from grantlog.domain.refusals import Invalid
from service.cli.importer.command_lines import read_commands
from service.cli.importer.dates import Dates
from service.cli.importer.rule_table import read_rules
from service.text_files.code_pages import decode
from service.text_files.lines import Unreadable, lines_of

HEADER = "subject,actions,resource,expires_at\n"
CLEAN = HEADER + 'user:José,"read,write",doc:Müller,2031-05-01T12:00:00Z\ngroup:ops,publish,topic:a/#,\n'
GRANTS = [
    SetGrant("user:José", ["read", "write"], "doc:Müller", expires_at="2031-05-01T12:00:00Z"),
    SetGrant("group:ops", ["publish"], "topic:a/#"),
]
SAVED = {
    **{name: CLEAN.encode(name) for name in ("utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32")},
    "cp1252": CLEAN.encode("cp1252"),
    "semicolons": CLEAN.replace(",", ";").replace('"read;write"', "read,write"),
    "sep line": "sep=;\n" + CLEAN.replace(",", ";"),
    "unicode text": CLEAN.replace(",", "\t").replace("\n", "\r\n").encode("utf-16"),
    "crlf": CLEAN.replace("\n", "\r\n"),
    "cr": CLEAN.replace("\n", "\r"),
    "header case": CLEAN.replace(HEADER, " Subject ,ACTIONS,Resource,Expires At\n"),
    "blank rows": "\n,,,\n" + CLEAN.replace("\n", "\n\n , ,,\n"),
    "title": 'Access, by subject; May,,,\n"Made by\nAnn"\n\n' + CLEAN,
    "title like a header": "Grants by subject, actions, resource\n" + CLEAN,
    "empty columns": "".join(f",{line},,\n" for line in CLEAN.splitlines()),
    "short row": CLEAN.removesuffix(",\n") + "\n",
    "padding": CLEAN.replace('"read,write"', ' " read, write" ').replace("publish", "\xa0publish\u200b"),
    "actions on lines": CLEAN.replace("read,write", "read\nwrite"),
    "joined": CLEAN + "\ufeff" + CLEAN + "\x1a",
}


def read(content, encoding=None):
    raw = content if isinstance(content, bytes) else content.encode()
    return read_rules(lines_of(decode(raw, encoding)[0]), Dates())


@pytest.mark.parametrize("how", SAVED)
def test_a_saved_file_gives_the_clean_result(how):
    listed = read(SAVED[how])
    assert (list(listed.commands.values()), listed.errors, listed.doubts) == (GRANTS, [], [])


@pytest.mark.parametrize(
    ("name", "page"),
    [
        ("Muñoz", "cp1252"),
        ("Łukasz", "cp1250"),
        ("Dvořák", "cp1250"),
        ("Иван", "cp1251"),
        ("Işık", "cp1254"),
        ("José", "mac_roman"),
        ("Müller", "cp850"),
        ("山田", "cp932"),
    ],
)
def test_a_code_page_in_doubt_is_asked_for_and_never_guessed(name, page):
    raw = f"{HEADER}user:{name},read,doc\n".encode(page)
    with pytest.raises(Unreadable, match=f"line 2, and its encoding is ambiguous.*user:{name}.*--encoding"):
        read(raw)
    assert read(raw, page).commands[2].subject == f"user:{name}"


@pytest.mark.parametrize(
    ("raw", "encoding", "words"),
    [
        (CLEAN.encode() + b"user:\xe9ric,read,doc\n", None, "not UTF-8 on line 4"),
        (CLEAN.encode("utf-16")[:-1], None, "not utf-16 on line 3"),
        (CLEAN.encode(), "klingon", "no such text encoding"),
        (b"PK\x03\x04", None, "save it as CSV"),
        (b"user:ann,read,doc\n", None, "no header row"),
    ],
)
def test_an_unreadable_file_says_why(raw, encoding, words):
    with pytest.raises(Unreadable, match=words):
        read(raw, encoding)


@pytest.mark.parametrize(
    ("text", "line", "words"),
    [
        (CLEAN.replace("expires_at", "expire_at"), 1, "'expire_at' is not one of"),
        (CLEAN.replace("expires_at", "ttl"), 1, "'ttl' is not one of"),
        (CLEAN.replace(",expires_at", ""), 2, "column 4: has a value but no heading"),
        (CLEAN.replace("expires_at", ""), 2, "column 4: has a value but no heading"),
        (CLEAN.replace("expires_at", "expires_at,Expires at"), 1, "expires_at is given twice"),
        ("subject,actions\n", 1, "resource is missing"),
        ("user:bob,read,doc\n" + CLEAN, 1, "above the header"),
        (CLEAN + "user:bob,read,write,doc:1\n", 4, "'doc:1' is not a date"),
        (CLEAN + "user:bob,read\n", 4, "resource: is empty"),
        (CLEAN + 'user:bob,read,"doc\nuser:cy,read,doc\n', 4, "not closed"),
        (CLEAN + "group:ops,subscribe,topic:a/#\n", 4, "would replace the grant on line 3"),
        (SAVED["actions on lines"] + "\nuser:Jos\ufffd,read,doc\n", 6, "U+FFFD"),
    ],
)
def test_an_error_names_its_line(text, line, words):
    [(number, problem)] = read(text).errors
    assert number == line
    assert words in problem


def test_a_further_column_is_passed_over_when_named_but_the_deadline_never_is():
    lines = lines_of(CLEAN.replace("expires_at", "expires_at,Remarks").replace("Z\n", "Z,ask Ann\n"))
    listed = read_rules(lines, Dates(), ["remarks", "expires_at"])
    assert (list(listed.commands.values()), listed.errors) == (GRANTS, [])


@pytest.mark.parametrize(
    ("cell", "dates", "moment"),
    [
        ("2031-05-01 14:00:00+02:00", Dates(), "2031-05-01T12:00:00Z"),
        ("2031-05-01t07:00:00.5-0500", Dates(), "2031-05-01T12:00:00.500000Z"),
        ("2031/05/01 12:00 UTC", Dates("dmy"), "2031-05-01T12:00:00Z"),
        ("2031-05-01", Dates(zone=ZoneInfo("Europe/Berlin")), "2031-04-30T22:00:00Z"),
        ("13.05.2031 9:30", Dates(zone=UTC), "2031-05-13T09:30:00Z"),
        ("5/13/2031 12:30:00\u202fAM", Dates(zone=UTC), "2031-05-13T00:30:00Z"),
        ("5/5/2031 1:00 PM", Dates(zone=UTC), "2031-05-05T13:00:00Z"),
        ("01/02/2031", Dates("dmy", UTC), "2031-02-01T00:00:00Z"),
        ("1/2/31", Dates("mdy", UTC), "2031-01-02T00:00:00Z"),
        ("1-May-31", Dates("dmy", UTC), "2031-05-01T00:00:00Z"),
        ("Thursday, May 1st, 2031", Dates(zone=UTC), "2031-05-01T00:00:00Z"),
    ],
)
def test_a_date_with_one_meaning_is_read(cell, dates, moment):
    assert dates.read(cell) == moment


@pytest.mark.parametrize(
    ("cell", "dates", "words"),
    [
        ("01/02/2031", Dates(), "2031-01-02 or 2031-02-01: give --date-order.*--timezone"),
        ("2031-05-01 12:00", Dates(), "no time zone"),
        ("13/05/31", Dates(zone=UTC), "2013-05-31 or 2031-05-13"),
        ("13/05/2031", Dates("mdy", UTC), "not a date in the order mdy"),
        ("2031-10-26 02:30", Dates(zone=ZoneInfo("Europe/Berlin")), "clocks change"),
        ("47969.5", Dates(zone=UTC), "is a number"),
        ("0", Dates(zone=UTC), "is a number"),
        ("2031-02-30", Dates(zone=UTC), "not a date"),
        ("2031-05-01 12:00 EST", Dates(zone=UTC), "not a date"),
        ("########", Dates(zone=UTC), "not a date"),
    ],
)
def test_any_other_date_says_what_is_in_doubt(cell, dates, words):
    with pytest.raises(Invalid, match=words):
        dates.read(cell)


def test_json_lines_name_each_bad_line_and_never_repeat_a_value():
    grant = '{"type": "grant", "subject": "user:a\u2028b", "actions": ["read"], "resource": "doc"'
    lines = [grant + "}", "", grant + ', "tll": 5}', grant + ', "ttl": 5, "ttl": 0}', '{"password": "hunter2', "7"]
    listed = read_commands(lines_of("\r\n".join(lines)))
    assert listed.commands == {1: SetGrant("user:a\u2028b", ["read"], "doc")}
    assert listed.errors[:2] == [(3, "tll: is not a known field"), (4, "ttl: is given twice")]
    assert [line for line, _ in listed.errors[2:]] == [5, 6]
    assert "must be one of add_member, " in read_commands(['{"type": "Grant"}']).errors[0][1]
    assert "hunter2" not in str(listed.errors)
    with pytest.raises(Unreadable, match="not JSON Lines"):
        read_commands(["[", grant + "}", "]"])
