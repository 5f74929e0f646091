import csv
import io
import json

from service.http import streaming


def rows(text, **options):
    return list(csv.reader(io.StringIO(text), **options))


async def test_a_review_expands_groups_and_says_who_allowed_it(app, cli):
    until = (await app.grant("group:ops", "publish", "topic:site/#", ttl=60))["expires_at"]
    await app.run("add_member", group="group:ops", member="user:zoë")
    await app.grant("anyone", "read", "doc:a,b")
    done = await cli("review", "demo")
    listed = {row["subject"]: row for row in csv.DictReader(io.StringIO(done.stdout))}
    assert {name: value for name, value in listed["user:zoë"].items() if value} == {
        "subject": "user:zoë",
        "action": "publish",
        "resource": "topic:site/#",
        "pattern": "yes",
        "level": "filter",
        "via": "group:ops",
        "expires_at": until,
        "position": "2",
        "actor": "admin",
        "reason": "a grant for group:ops on topic:site/# allows it",
        "given_by": "admin",
        "given_at": (await app.events())[2]["time"],
        "given_position": "3",
    }
    assert listed["anyone"]["resource"] == "doc:a,b"
    assert done.stderr == "Reviewed demo at position 4\n"
    earlier = await cli("review", "demo", "--at", 3, "--json")
    subjects = {json.loads(line)["subject"] for line in earlier.stdout.splitlines()}
    assert subjects == listed.keys() - {"anyone"}


async def test_no_cell_can_run_as_a_formula_whichever_delimiter_a_spreadsheet_expects(app, cli):
    await app.grant("user:a;=1+1", "=1+1,+1,-1,@SUM(A1),＝1", 'doc:x; "=2;@A1')
    await app.run("grant", subject="user:b", actions=["read"], resource="doc", tags=[" =3"])
    text = (await cli("review", "demo", "--bom")).stdout
    assert text.startswith("\ufeffsubject,")
    assert {row[1] for row in rows(text)[1:]} == {"'=1+1", "'+1", "'-1", "'@SUM(A1)", "'＝1", "read"}
    for delimiter in ",;\t":
        cells = [cell for row in rows(text, delimiter=delimiter) for cell in row]
        assert not [cell for cell in cells if cell.lstrip(' "').startswith(tuple("=+-@＝"))]


async def test_a_review_that_is_cut_off_says_so(app, cli, monkeypatch):
    await app.grant("user:ann", "read", "doc:1")
    send = streaming.send

    async def send_and_fail(*arguments):
        await send(*arguments)
        return False

    monkeypatch.setattr(streaming, "send", send_and_fail)
    done = await cli("review", "demo")
    assert (done.returncode, done.stdout.splitlines()[-1]) == (2, "This review was cut off here.")


async def test_a_grant_on_tags_with_a_condition_hides_no_other(app, cli):
    await app.run("add_member", group="group:ops", member="user:ann")
    await app.grant("user:ann", "read", "doc", tags=["a"], condition="context.ok")
    await app.grant("group:ops", "read", "doc", tags=["a"])
    [row] = csv.DictReader(io.StringIO((await cli("review", "demo")).stdout))
    assert (row["via"], row["condition"]) == ("group:ops", "")
