"""What is read as meant, and what is refused with its place."""

import json
import re
from collections import Counter
from contextlib import suppress
from random import Random

import jsonschema
import msgspec
import pytest
import yaml

from grantlog.rules_file.json_schema import json_schema
from grantlog.rules_file.problems import BadRules
from grantlog.rules_file.reader import Unreadable, read
from grantlog.rules_file.writer import write
from projections.rules_file.testing import run_tests
from tests.harness.processes import ROOT
from tests.rules_file.samples import (
    BAD_SHAPES,
    BAD_YAML,
    DRIVE,
    NOW,
    PLANT,
    REFUSED,
    granting,
    unmarked,
    with_context,
)


def errors_in(content):
    try:
        document = read(content, "f")
        run_tests(document.rules, NOW)
    except Unreadable as bad:
        return str(bad).split("\n")
    except BadRules as bad:
        return [document.describe(it) for it in bad.problems]
    return []


@pytest.mark.parametrize(("marked", "words"), BAD_SHAPES + BAD_YAML + REFUSED, ids=lambda it: ascii(it[-30:]))
def test_an_error_says_what_and_where(marked, words):
    text, place = unmarked(marked)
    first = errors_in(text.encode())[0]
    assert first.startswith(f"f:{place}: ") and words in first


def test_errors_come_together_once_each_and_are_bounded():
    rule = "  - {subject: [user:a, user:b], actions: [read], resource: 'topic:#/%d'}\n"
    assert len(errors_in("name: x\ngrants:\n" + "".join(rule % it for it in range(3)))) == 3
    assert len(errors_in("name: x\ngrants:\n" + "".join(rule % it for it in range(99)))) == 50
    assert len(errors_in("name: x\ngrants:\n" + "  - a\n" * 99)) == 50
    assert len(errors_in('name: x\nresources:\n  doc:1: {tags: [""], entries: [{subject: user:a, action: b}]}\n')) == 1


def test_lists_cannot_multiply_without_bound():
    many = f"[{', '.join(f'user:{it}' for it in range(1_500))}]"
    assert "more than 2,000,000 rules" in errors_in(granting(many, subject=many))[0]
    check = f"{{subject: {many}, action: read, resource: {many}}}"
    assert "more than 200,000 checks" in errors_in(f"{granting()}tests: [{{name: t, deny: [{check}]}}]\n")[0]


@pytest.mark.parametrize("word", ["no", "On", "true", "1.10", "010", "1e3", "0x1F", "2031-05-01", "12:30", ".inf", "="])
def test_where_text_belongs_it_is_that_text(word):
    text = f"name: x\nresources:\n  doc:1:\n    tags: [{word}]\n    attributes:\n      {word}: {word}\n"
    resource = read(text).rules.resources["doc:1"]
    assert (resource.tags, resource.attributes) == ([word], {word: word})


@pytest.mark.parametrize(
    "name", ["topic:a/#", "topic:#", "topic:u/${user}/+", "path:/a/**", "topic:a,b", "topic:my room", "doc:a&b!"]
)
def test_an_unquoted_resource_is_as_written(name):
    assert read(granting(f"{name}  # a comment")).rules.grants[0].resource == name


def test_a_context_is_json():
    written = '[1, -2, 1.5, true, null, "no", 10.0.0.1, 2031-05-01, {a: b}]'
    value = read(with_context(written)).rules.tests[0].context["v"]
    assert json.dumps(value) == '[1, -2, 1.5, true, null, "no", "10.0.0.1", "2031-05-01", {"a": "b"}]'


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "utf-32-be"])
@pytest.mark.parametrize("line_end", ["\n", "\r\n", "\r"])
def test_a_file_reads_the_same_however_it_was_saved(encoding, line_end):
    text = DRIVE.replace("the audit", "José 😀")
    assert read(text.replace("\n", line_end).encode(encoding)).rules == read(text).rules
    marked, place = unmarked(granting("topic:é §#1"))
    assert errors_in(marked.replace("\n", line_end).encode(encoding))[0].startswith(f"f:{place}: ")


def test_a_code_page_is_refused_and_json_is_read():
    assert errors_in(granting(subject="user:José").encode("cp1252")) == [
        "f:3:22: is not UTF-8 from here on; save the file as UTF-8"
    ]
    assert read(msgspec.json.encode(read(DRIVE).rules)).rules == read(DRIVE).rules


def test_no_part_of_a_written_file_is_taken_for_the_whole():
    text = write(read(PLANT).rules).rstrip()
    for end in range(len(text)):
        with pytest.raises(Unreadable):
            read(text[:end])


def test_no_value_is_taken_when_cut_short():
    text = granting("topic:plant/a/#", "condition: context.qos <= 10")
    whole = read(text).rules.grants[0]
    for end in range(len(text)):
        with suppress(Unreadable):
            [rule] = read(text[:end]).rules.grants
            assert rule.resource == whole.resource and rule.condition in (None, whole.condition)


PIECES = [
    *"#:,-[]{}*&!|>'\"\\\t\n ?%@`~\0é\u2028",
    " #",
    ": ",
    "- ",
    "${user}",
    "<<: ",
    "\n---\n",
    "null",
    "1e999",
    "[]",
]


def mangled(text, random):
    for _ in range(random.randint(1, 3)):
        at, lines = random.randrange(len(text) + 1), text.splitlines(keepends=True) or [""]
        match random.randrange(6):
            case 0 | 1:
                text = text[:at] + random.choice(PIECES) + text[at:]
            case 2:
                text = text[:at] + text[at + random.randint(1, 12) :]
            case 3:
                lines.insert(random.randrange(len(lines)), random.choice(lines))
                text = "".join(lines)
            case 4:
                word = random.choice(list(re.finditer(r"[\w:./]*", text)))
                text = text[: word.start()] + random.choice([*PIECES, '""', "{}", "group:a"]) + text[word.end() :]
            case 5:
                text = text[:at]
    content = text.encode(random.choice(["utf-8"] * 9 + ["utf-16"]))
    return content if random.random() < 0.95 else content[:9] + random.randbytes(3) + content[9:]


def judge_mangled(seed):
    random = Random(seed)
    content = mangled(random.choice([PLANT, DRIVE]), random)
    errors = errors_in(content)
    for error in errors:
        found = re.fullmatch(r"f:(\d+):(\d+): \S.{5,600}", error)
        assert found and error.isprintable() and 1 <= int(found[1]) <= content.count(b"\n") + 2, (seed, error)
    if not errors:
        rules = read(content).rules
        assert read(write(rules)).rules == rules, seed
        assert EDITOR.is_valid(msgspec.to_builtins(rules)), seed
    return bool(errors)


def test_mangled_input_gives_only_clear_errors():
    seen = Counter(map(judge_mangled, range(600)))
    assert seen[True] > 300 and seen[False] > 15


class EditorsLoader(yaml.CSafeLoader):
    """YAML 1.2 has no times."""


EditorsLoader.add_constructor("tag:yaml.org,2002:timestamp", EditorsLoader.construct_scalar)
EditorsLoader.add_constructor("tag:yaml.org,2002:bool", lambda _, it: {"true": True, "false": False}.get(it.value, ""))
EDITOR = jsonschema.Draft202012Validator(json_schema())


def test_the_published_json_schema_is_the_models():
    EDITOR.check_schema(EDITOR.schema)
    assert json.loads((ROOT / "docs/reference/rules-file.schema.json").read_text()) == EDITOR.schema, (
        "run `make events`"
    )


def test_the_json_schema_takes_and_refuses_the_shapes_that_the_reader_does():
    for text in PLANT, DRIVE, write(read(DRIVE).rules), "name: x\ngrants: []\n":
        EDITOR.validate(yaml.load(text, EditorsLoader))
    refused = [text for text, words in BAD_SHAPES] + [
        it for it, words in REFUSED if words in ("at least one", "RFC 3339")
    ]
    assert [it for it in refused if EDITOR.is_valid(yaml.load(unmarked(it)[0], EditorsLoader))] == []
