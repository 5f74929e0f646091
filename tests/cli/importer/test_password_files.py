import pytest

from service.cli.importer.password_file import read_passwords
from service.text_files.code_pages import decode
from service.text_files.lines import Unreadable
from service.text_files.password_files import is_password_file
from tests.auth.hashes import BCRYPT, MOSQUITTO, OTHERS, PASSWORD_FILE, PASSWORDS
from tests.enforcement.brokers import Mosquitto


async def test_devices_log_in_as_before_and_a_second_import_changes_nothing(app, cli):
    await app.run("register_subject", subject="user:bob", attributes={"floor": "2"})
    assert "Imported 3 users" in (await cli("import", "demo", str(PASSWORD_FILE))).stdout
    await app.grant("authenticated", "publish", "topic:news")
    broker = Mosquitto(app, app.secret).as_shipped()
    await app.run("set_password", subject="user:ann", password="changed")
    for name, password in (PASSWORDS | {"ann": "changed"}).items():
        assert await broker.log_in(name, password, name)

    position = await app.position()
    again = await cli("import", "demo", str(PASSWORD_FILE), "--restart")
    assert again.returncode == 0 and again.stderr.count("(password_kept)") == 3
    assert await app.position() == position
    assert [await broker.publish(name, "news", name) for name in PASSWORDS] == [True] * 3
    assert not await broker.log_in("ann", PASSWORDS["ann"])


async def test_each_line_that_cannot_be_taken_is_named_and_none_is_quoted(app, cli, folder):
    lines = (
        "ann:$apr1$OY2.STaq$nd78bYArIy9VivUeW09Ta/",
        f"bob:{BCRYPT}",
        "cy:{SHA}EfatjsUqKYSrqv18O1FlA3hcIHI=",
        "di:hunter2",
        "hunter2",
        f"bob:{BCRYPT}",
        f"BOB:{BCRYPT}",
    )
    (folder / "users").write_text("\n".join(lines))
    done = await cli("import", "demo", "users")
    said = {1: "apr1", 3: "SHA-1", 4: "in the clear", 5: "NAME:HASH", 6: "same name as line 2", 7: "another case"}
    errors = done.stderr.splitlines()[:-1]
    for error, (line, words) in zip(errors, said.items(), strict=True):
        assert error.startswith(f"users: line {line}: ") and words in error
    assert done.returncode == 2 and not any(line[-7:] in done.stderr for line in lines)
    assert (await app.get("subjects")).ok()["subjects"] == []


def test_comments_and_spaces_make_no_difference():
    lines = ["# users\n", "\n", *(f" u{n} : {each} \n" for n, each in enumerate(OTHERS)), f"x:{BCRYPT}:Ann: at home\n"]
    listed = read_passwords(lines)
    assert [each.password_hash for each in listed.commands.values()] == [*OTHERS, BCRYPT] and not listed.errors
    assert listed.commands[3].subject == "user:u0"


@pytest.mark.parametrize(
    ("text", "name", "expected"),
    [
        (f"[ann]:{BCRYPT}", "-", True),
        (f"ann:{BCRYPT}", "users.csv", True),
        ("ann:in, the clear\nbob:too", "-", True),
        (f"Users\nann:{BCRYPT}", "-", True),
        ("subject,actions,resource\nuser:ann,read,topic:$SYS$", "passwords.csv", False),
        ("subject,actions,resource\nuser:ann,read,doc:1", "password-team.txt", False),
        ("Title: x\nsubject,actions,resource\nuser:ann,read,doc:1", "-", False),
        (f'{{"type":"set_password","subject":"user:a","password_hash":"{BCRYPT}"}}', "passwords", False),
    ],
    ids=range(8),
)
def test_it_is_told_from_other_files(text, name, expected):
    assert is_password_file(text.splitlines(), name) == expected


def test_doubt_about_its_code_page_shows_no_hash():
    with pytest.raises(Unreadable, match="ambiguous") as refused:
        decode(f"Muñoz:{MOSQUITTO['ann']}\n".encode("cp1252"), None)
    assert "$7$" not in str(refused.value)
