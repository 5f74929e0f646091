"""OpenFGA's JSON model, to a schema's text and back."""

import copy

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from grantlog.domain.refusals import Invalid
from grantlog.openfga.to_model import model_of_text
from grantlog.openfga.to_text import text_of_model
from grantlog.schema.parser import parse
from tests.harness.searches import share

TEXT = """\
model
  schema 1.2

type user

type doc # module: core, file: core.fga
  relations
    define parent: [doc]
    define viewer: (parent and [user:*, doc#viewer with c]) or (viewer from parent but not parent)
    define wiki: parent # extended by: module: wiki, file: a b/wiki.fga

condition c(x: map<list<int>>, y: any) {
  x == {'a': [1]} // why
  || y == ' # }'
} # module: core, file: core.fga
"""
CORE = {"module": "core", "source_info": {"file": "core.fga"}}
PARENT = {"computedUserset": {"relation": "parent"}}
INHERITED = {"tupleToUserset": {"tupleset": {"relation": "parent"}, "computedUserset": {"relation": "viewer"}}}
INTS = {"type_name": "TYPE_NAME_LIST", "generic_types": [{"type_name": "TYPE_NAME_INT"}]}
MODEL = {
    "schema_version": "1.2",
    "type_definitions": [
        {"type": "user"},
        {
            "type": "doc",
            "relations": {
                "parent": {"this": {}},
                "viewer": {
                    "union": {
                        "child": [
                            {"intersection": {"child": [PARENT, {"this": {}}]}},
                            {"difference": {"base": INHERITED, "subtract": PARENT}},
                        ]
                    }
                },
                "wiki": PARENT,
            },
            "metadata": {
                "relations": {
                    "parent": {"directly_related_user_types": [{"type": "doc"}]},
                    "viewer": {
                        "directly_related_user_types": [
                            {"type": "user", "wildcard": {}},
                            {"type": "doc", "relation": "viewer", "condition": "c"},
                        ]
                    },
                    "wiki": {"module": "wiki", "source_info": {"file": "a b/wiki.fga"}},
                },
                **CORE,
            },
        },
    ],
    "conditions": {
        "c": {
            "name": "c",
            "expression": "x == {'a': [1]} // why\n  || y == ' # }'",
            "parameters": {
                "x": {"type_name": "TYPE_NAME_MAP", "generic_types": [INTS]},
                "y": {"type_name": "TYPE_NAME_ANY"},
            },
            "metadata": CORE,
        }
    },
}
DOC = "type_definitions[1]"
LIST = f"{DOC}.metadata.relations.viewer.directly_related_user_types"


def changed(changes):
    model = dict(MODEL)
    for path, value in changes.items():
        *steps, last = [int(s) if s.isdigit() else s for s in path.replace("[", ".").replace("]", "").split(".")]
        part = model
        for step in steps:
            part[step] = copy.copy(part[step])
            part = part[step]
        part[last] = value
    return model


def paths(value, path=""):
    steps = value.items() if isinstance(value, dict) else enumerate(value) if isinstance(value, list) else ()
    for step, each in steps:
        yield (inner := f"{path}.{step}".lstrip("."))
        yield from paths(each, inner)


def nested(depth):
    return {"union": {"child": [PARENT, nested(depth - 1)]}} if depth else PARENT


def test_each_gives_the_other():
    assert text_of_model(MODEL) == TEXT
    assert model_of_text(TEXT) == MODEL
    assert model_of_text("type user # a note") == {"schema_version": "1.1", "type_definitions": [{"type": "user"}]}
    deepest = changed({f"{DOC}.relations.wiki": nested(26)})
    assert model_of_text(text_of_model(deepest)) == deepest


def test_what_clients_add_makes_no_difference():
    padded = {
        "id": "01HVMMBCMGZNT3SED4Z17ECXCA",
        "type_definitions[0].relations": {},
        "type_definitions[0].metadata": {"relations": None, "module": "", "source_info": None},
        f"{DOC}.relations.wiki": {"this": None, "computed_userset": {"object": "", "relation": "parent"}},
        f"{LIST}[0].condition": "",
        "conditions.c.parameters.y.generic_types": [],
        "conditions.c.expression": " " + MODEL["conditions"]["c"]["expression"].replace("\n", "\r\n") + "\n",
    }
    assert text_of_model(changed(padded)) == TEXT


@pytest.mark.parametrize(
    ("path", "value", "detail"),
    [
        ("schema_version", "1.0", "must be '1.1' or '1.2'"),
        ("type_definitions", [], "at least one type"),
        ("type_definitions", {}, "must be a list"),
        (f"{DOC}.type", "user", "defined twice"),
        (f"{DOC}.type", None, "must not be empty"),
        (f"{DOC}.type", "doc\ntype admin", "must be a name"),
        (f"{DOC}.relations.a: parent #", PARENT, "must be a name"),
        (f"{DOC}.relations.wiki", {}, "exactly one of"),
        (f"{DOC}.relations.wiki", PARENT | {"this": {}}, "exactly one of"),
        (f"{DOC}.relations.wiki", PARENT | {"computed_userset": {}}, "must not have both"),
        (f"{DOC}.relations.wiki", nested(27), "nested"),
        (f"{DOC}.relations.wiki.computedUserset.relation", "parent or viewer", "must be a name"),
        (f"{DOC}.relations.wiki.computedUserset.relation", "parnet", "did you mean parent?"),
        (f"{DOC}.relations.viewer.union.child", [PARENT], "at least two"),
        (LIST, [], "at least one type"),
        (f"{LIST}[0]", {"type": "doc", "relation": "parent", "wildcard": {}}, "both relation and wildcard"),
        (f"{LIST}[0].type", "user,doc", "must be a name"),
        (f"{LIST}[1].relation", "", "must not be empty"),
        (f"{LIST}[1].condition", "d", "there is no condition d"),
        (f"{DOC}.metadata.relations.wiki.directly_related_user_types", [{"type": "user"}], "has no `this`"),
        (f"{DOC}.metadata.relations.wiki", {"module": "a\ndefine b: [user:*]"}, "one word"),
        (f"{DOC}.metadata.relations.wiki", {"source_info": {"file": "a\rtype b"}}, "one line"),
        ("conditions.c.name", "d", "same as the condition's key"),
        ("conditions.c.expression", "true }\ncondition d() { true", "Syntax error"),
        ("conditions.c.expression", "true # || false", "Syntax error"),
        ("conditions.c.expression", "1", "must be true or false"),
        ("conditions.c.parameters.y.type_name", "TYPE_NAME_UNSPECIFIED", "must be one of"),
        ("conditions.c.parameters.x.generic_types", [], "must hold one type"),
    ],
)
def test_a_mistake_is_refused_with_its_path(path, value, detail):
    with pytest.raises(Invalid) as raised:
        text_of_model(changed({path: value}))
    assert raised.value.field.startswith(path) and detail in raised.value.detail


def test_a_list_repeated_for_each_this_cannot_grow_without_bound():
    model = changed({f"{DOC}.relations.viewer.union.child": [{"this": {}}] * 3000, LIST: [{"type": "user"}] * 3000})
    with pytest.raises(Invalid, match="longer than"):
        text_of_model(model)


@pytest.mark.parametrize("value", [None, 1, True, "", "or", [], [None], {}, {"a": None}, "\ud800", "true //\r&& false"])
def test_any_value_anywhere_gives_a_schema_or_a_refusal(value):
    refused = 0
    for path in paths(MODEL):
        try:
            text = text_of_model(changed({path: value}))
        except Invalid as error:
            refused += len(str(error).encode()) > 0
        else:
            assert parse(text).types and text_of_model(model_of_text(text)) == text
    assert refused > 20


@settings(max_examples=share(200), deadline=None)
@given(
    st.sampled_from(["'{}'", '"{}"', "'''{}'''", "r'{}'", 'R"""{}"""', "'' //{}\n"]),
    st.lists(st.sampled_from([*"'\"\\{}#\n r", "//", "'''", "\ntype a\n", "+"]), max_size=6).map("".join),
)
def test_an_expression_is_kept_whole_or_is_not_cel(form, inside):
    model = changed({"conditions.c.expression": f"{form.format(inside)} == y"})
    try:
        assert model_of_text(text_of_model(model)) == model
    except Invalid as error:
        assert error.field == "conditions.c.expression"
