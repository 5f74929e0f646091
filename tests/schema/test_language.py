"""What text is a schema, what it says, and how the rest is refused."""

import subprocess
import sys

import pytest

from grantlog.domain.refusals import Invalid
from grantlog.schema import limits
from grantlog.schema.model import Admitted, AllOf, AnyOf, ButNot, Computed, Direct, Linked
from grantlog.schema.parser import parse, parse_stored, stored_source
from grantlog.schema.text import source_text, text_of
from tests.harness.processes import ROOT

DRIVE = """\
model
  schema 1.1

type user

type folder
  relations
    define parent: [folder]
    define blocked: [user, user:*, folder#viewer with small]
    define viewer: ([user] or viewer from parent) but not (blocked and blocked from parent)

condition small(size: int, tags: list<string>) {
  size < 10
}
"""
# What is added to this starts on line 6.
START = "type user\ntype doc\nrelations\ndefine parent: [doc]\ndefine owner: [user]\n"


def refusal(text):
    with pytest.raises(Invalid) as raised:
        parse(text, "text")
    assert raised.value.field == "text"
    return raised.value.detail


def test_a_schema_says_what_is_written():
    schema = parse(DRIVE)
    blocked = (Admitted("user"), Admitted("user", wildcard=True), Admitted("folder", "viewer", condition="small"))
    assert schema.types == {
        "user": {},
        "folder": {
            "parent": Direct((Admitted("folder"),)),
            "blocked": Direct(blocked),
            "viewer": ButNot(
                AnyOf((Direct((Admitted("user"),)), Linked("viewer", "parent"))),
                AllOf((Computed("blocked"), Linked("blocked", "parent"))),
            ),
        },
    }
    small = schema.conditions["small"]
    assert (small.parameters, small.expression) == ({"size": "int", "tags": "list<string>"}, "size < 10")
    assert {type(name) for name in (*schema.types, *schema.types["folder"], small.name, small.expression)} == {str}
    assert source_text(stored_source(DRIVE)) == DRIVE
    assert parse_stored(DRIVE) == schema != parse(DRIVE.replace("< 10", "< 11"))


@pytest.mark.parametrize(
    "text",
    [
        "\ufeff" + DRIVE.replace("\n", "\r\n"),
        DRIVE.replace(" ", "\t").replace("size\t<\t10", "size < 10"),
        DRIVE.replace("\n", " # it's {a} [note]\n\n# more\n"),
        DRIVE.replace("1.1", "1.2"),
        DRIVE.partition("1.1")[2].strip(),
        DRIVE.replace(", ", ", # why\n").replace("]", "\n]").replace(" or ", "\nor\n").replace(") {", "\n)\n{"),
        DRIVE.replace("[folder]", "(([folder]))").replace(": ", " :"),
    ],
)
def test_layout_does_not_matter(text):
    assert parse(text) == parse(DRIVE)


@pytest.mark.parametrize(
    "expression",
    [
        "owner or [user]",
        "([user] and owner) or (owner from parent but not [user])",
        "(owner or parent) or owner",
        "owner but not (owner but not parent)",
        "[user, user, doc#it]",
    ],
)
def test_an_expression_is_printed_as_it_was_written(expression):
    assert text_of(parse(f"{START}define it: {expression}").types["doc"]["it"]) == expression


@pytest.mark.parametrize("word", ["type", "define", "or", "but", "from", "with", "module", "orange", "a/b.c-d", "lué"])
def test_any_word_is_a_name(word):
    expression = f"[user with {word}, doc#{word}] or {word} from parent"
    schema = parse(f"{START}define {word}: {expression}\ndefine b: {word} but not {word}\ncondition {word}() {{true}}")
    assert text_of(schema.types["doc"][word]) == expression
    assert schema.types["doc"]["b"] == ButNot(Computed(word), Computed(word))


@pytest.mark.parametrize(
    "body",
    [
        "{'a': {'b': s}}.a.b == s",
        r"""s in ["}", '{', "\"}", " # x", r"\d", "}"]""",
        "s == '''\n}' # \n'''",
        "s == '' // it's not }\n || true",
    ],
)
def test_a_body_ends_at_its_own_brace(body):
    schema = parse(text := f"condition c(s: string) {{ {body} }}\ntype user")
    assert schema.conditions["c"].expression == body
    assert parse(source_text(stored_source(text))) == schema


MISTAKES = {
    "define a: owner or owner ^and owner": "use parentheses to mix",
    "define a: owner but not owner ^but not owner": "use parentheses to mix",
    "define a: owner ^OR owner": "expected 'and', 'but not', 'from', 'or' or the end of the line, but found 'OR'",
    "define a: owner^#b": "but found '#'",
    "define a: owner or^\nowner": "but found the end of the line",
    "define a ^[user]": "expected ':', but found '['",
    "define a: [^]": "expected a name",
    "define a: ^[user": "never closed",
    "define a: [doc^# owner]": "a relation must follow '#'",
    "define a: owner # ^\x1b[2K": "U+001B",
    "define a: owner # ^\rdefine b: [user]": "U+000D",
    "define a: owner # ^\ud800": "U+D800",
    "type a\n^define b: [user]": "a line 'relations' must come",
    "^extend type doc": "fga model transform",
    "type ^doc": "the type doc is defined twice",
    "define ^owner: [user]": "the relation owner is defined twice",
    "type ^self": "reserved",
    "define ^this: [user]": "reserved",
    "type ^a/b": "a type's name is",
    f"type ^{'a' * 65}": "a type's name is",
    f"define ^{'a' * 51}: [user]": "up to 50",
    f"define ^{'語' * 50}: [user]": "longer than 128 bytes",
    "define ^a\u200bb: [user]": "visible",
    "define ^manage_acl: [user]": "only with ownership",
    "define a: [^User]": "there is no type User; did you mean user?",
    "define a: [doc#^onwer]": "the type doc has no relation onwer; did you mean owner?",
    "define a: ^owners": "did you mean owner?",
    "define a: owner from ^parnt": "did you mean parent?",
    "define a: ^ownr from parent": "no type that parent admits has a relation ownr; did you mean owner?",
    "define a: ^owner from owner": "no type that owner admits",
    "define a: owner from b\ndefine b: [^dog]": "there is no type dog",
    "define a: [user with ^smal]\ncondition small() {true}": "there is no condition smal; did you mean small?",
    "define a: [user] or [^doc]": "must all be the same",
    "define a: parent\ndefine b: owner from ^a": "a bracketed list and nothing else",
    "define a: [doc] or parent\ndefine b: owner from ^a": "a bracketed list and nothing else",
    "define a: [doc, doc:*]\ndefine b: owner from ^a": "only plain types, not doc:*",
    "define a: [doc#owner]\ndefine b: owner from ^a": "only plain types, not doc#owner",
    "define ^a: [user] or a": "a is defined by itself: a -> a",
    "define ^a: [user] or b\ndefine b: owner but not c\ndefine c: a": "a -> b -> c -> a",
    "define ^a: [doc#a]": "no entries can make true",
    "define ^a: a from parent": "no entries can make true",
    "define ^a: [user] and a from parent": "no entries can make true",
    "define ^a: [user] but not a from parent": "no entries can make true",
    "type path\nrelations\ndefine a: [user]\ndefine ^b: a or ([user] but not a)": "use a deny",
    "condition c() {true}\ncondition ^c() {true}": "defined twice",
    "condition c(x: int, ^x: int) {true}": "defined twice",
    "condition c(^type: int) {true}": "a type in CEL",
    "condition c(^a.b: int) {true}": "must not hold '.'",
    "condition c(x: ^integer) {true}": "one of bool, string",
    "condition c(x: ^list) {true}": "list<T>",
    "condition c(x: ^int<int>) {true}": "list<T>",
    "condition c(x: int) ^{ x < 1\ntype a": "never closed",
    "condition c(x: int) { ^x }": "must be true or false, but is of type int",
    "condition c(x: any) { ^x }": "must be true or false",
    "condition c(x: int) { # note\n  x < 1 &&\n  ^y < 1\n}": "the condition c: undeclared reference to 'y'",
    "condition c(x: int) { x ^< '1' }": "no matching overload",
    "condition c(x: ipaddress) { x ^== '::1' }": "no matching overload",
    "condition c(x: ipaddress) { x.in_cidr(^'10.0.0.0') }": "CIDR",
    "condition c(x: string) { x.matches(x ^+ 'a') }": "a regular expression must be",
    "condition c(x: string) { [x].all(x, x.matches(^x)) }": "a regular expression must be",
    "condition c(x: string) { [x].all(x, ^.x == x) }": "without a dot",
}


@pytest.mark.parametrize("marked", MISTAKES, ids=lambda marked: ascii(marked[:60]))
def test_a_mistake_is_refused_where_it_stands(marked):
    before = (START + marked).partition("^")[0].split("\n")
    detail = refusal(START + marked.replace("^", ""))
    assert detail.startswith(f"line {len(before)}, column {len(before[-1]) + 1}: "), detail
    assert MISTAKES[marked] in detail


def test_what_is_not_a_whole_schema_is_refused():
    assert refusal("# nothing\n") == "line 1, column 1: must define at least one type"
    assert refusal("\ufeffmodel\r\n schema 1.0\r\ntype a") == "line 2, column 9: the version must be 1.1 or 1.2"
    assert "fga.mod" in refusal("module core\ntype user")


def numbered(template, count):
    return "".join(template.format(n, n + 1) for n in range(count))


@pytest.mark.parametrize(
    ("text_of_size", "most"),
    [
        (lambda n: "type a #".ljust(n, "x"), limits.SCHEMA_BYTES),
        (lambda n: numbered("type t{}\n", n), limits.TYPES),
        (lambda n: START + numbered("define r{}: owner\n", n - 2), limits.RELATIONS),
        (lambda n: START + numbered("condition c{}() {{true}}\n", n), limits.CONDITIONS),
        (lambda n: f"{START}condition c({numbered(',p{}: int', n)[1:]}) {{true}}", limits.PARAMETERS),
        (lambda n: f"{START}define a: {'(owner or ' * n}[user]{')' * n}", limits.NESTING),
        (lambda n: START + numbered("define r{}: r{}\n", n - 1) + f"define r{n - 1}: [user]", limits.COMPUTED_CHAIN),
    ],
)
def test_a_limit_may_be_reached_but_not_passed(text_of_size, most):
    assert parse(text_of_size(most)).types
    assert f" {most} " in refusal(text_of_size(most + 1))


def test_the_work_of_reading_is_bounded():
    assert "names, signs and lines" in refusal("\n" * limits.TOKENS + "type a")
    assert "characters in all" in refusal(START + numbered(f"condition c{{}}() {{{{'{'a' * 4000}' == ''}}}}\n", 9))
    assert "nested" in refusal(f"{START}condition c(x: {'list<' * 5000}")


def test_long_chains_need_no_recursion():
    chain = START + numbered("define r{}: r{} from parent\n", 2000)
    assert len(parse(chain + "define r2000: [user]").types["doc"]) == 2003
    assert "no entries can make true" in refusal(chain + "define r2000: [doc#r0]")
    assert "..." in refusal(START + numbered("define r{}: r{}\n", 2000) + "define r2000: r0")


WITHOUT_CEL = """
import sys
sys.modules["cel_expr_python"] = None
from grantlog.schema.parser import parse, parse_stored
print("lark" in sys.modules, list(parse("type user").types))
small = parse_stored(sys.argv[1]).conditions["small"]
print(small.admits('{"size":1}'), small.admits('{"size":"x"}'), small.evaluate(None, {"size": 1, "tags": []}).detail)
parse(sys.argv[1])
"""


def test_a_node_without_cel_opens_a_stored_schema_and_refuses_a_new_one():
    run = subprocess.run([sys.executable, "-c", WITHOUT_CEL, DRIVE], cwd=ROOT, capture_output=True, text=True)
    assert run.stdout == "False ['user']\nTrue False this node does not have the package cel-expr-python\n"
    assert "line 12, column 11: a condition needs the package cel-expr-python" in run.stderr
