"""Files that the reader takes, and files that it refuses. In the latter, § marks where the error must point."""

from grantlog.rules_file.commands import steps_of
from grantlog.rules_file.reader import read
from tests.manual.pages import example

NOW = 1_900_000_000.0
PLANT = example("docs/modelling/rules-as-code.md", "name: plant")

DRIVE = """\
name: drive
app: {presence_suffix: true, org: acme, trigger: true, stock_roles: false}
schema: |
  type user
  type group
    relations
      define member: [user]
  type doc
    relations
      define banned: [user]
      define viewer: [user, group#member, user with until] but not banned
  condition until(day: int, last: int) { day <= last }
strict: true
groups:
  group:staff: [user:ann, user:eve]
grants:
  - subject: user:bob
    actions: [viewer]
    resource: doc
    tags: [public]
    starts_at: 2020-01-01T00:00:00Z
    note: for the audit
resources:
  doc:1:
    entries:
      - {subject: "group:staff#member", action: viewer}
      - {subject: user:eve, action: [banned]}
      - {subject: user:cy, action: viewer, condition: {name: until, context: {last: 5}}}
  doc:2: {tags: [public], attributes: {lang: en}, owners: [user:ann]}
tests:
  - name: staff read
    at: 2029-01-01T00:00:00Z
    context: {day: 5}
    given: {groups: {group:staff: [user:new]}}
    allow: [user:ann viewer doc:1, user:new viewer doc:1, user:cy viewer doc:1, user:bob viewer doc:2]
    deny: [user:eve viewer doc:1, viewer doc:1]
"""


def granting(resource="doc:1", more="", actions="[read]", subject="user:ann"):
    return f"name: x\ngrants:\n  - subject: {subject}\n    actions: {actions}\n    resource: {resource}\n" + (
        more and f"    {more}\n"
    )


def flowing(resource):
    return f"name: x\ngrants:\n  - {{subject: user:ann, actions: [read], resource: {resource}}}\n"


def with_context(value):
    return f"name: x\ngrants: []\ntests:\n  - name: t\n    deny: [read doc:1]\n    context:\n      v: {value}\n"


def unmarked(marked):
    """The text, and the line and column of its mark."""
    before = marked[: marked.index("§")].split("\n")
    return marked.replace("§", ""), f"{len(before)}:{len(before[-1]) + 1}"


BAD_SHAPES = [
    (granting(more="§conditon: a"), "the nearest is condition"),
    (granting(more="§ttl: 60"), "give expires_at"),
    (granting(more="§zebra: 1"), "the keys here are subject"),
    (granting(more="condition:§"), "has no value"),
    (granting(more="condition: §~"), "for no value"),
    (granting(more="expires_at: §null"), "for no value"),
    (granting(more="ignore_case: §no"), "true or false"),
    (granting(more='ignore_case: §"false"'), "true or false"),
    (granting(actions="§read"), "must be a list"),
    (granting("§{a: b, c: d}"), "must be a list"),
    (granting("\n      - §topic: x"), "no space"),
    (granting("\n      - §topic: #"), "no space"),
    (granting("§#").replace(" §#", "§ #"), "takes # for a comment"),
    (flowing("topic:a,§b"), "a comma has split"),
    ("name: x\ngrants:\n  - §{subject: user:ann, actions: [read]}\n", "needs resource"),
    ("name: x\n§grant: []\n", "the nearest is grants"),
    ("name: x\ngrants:§\n", "cut short"),
    ("name: x\ngroups:\n  group:a:§\n", "write []"),
    ("name: x\ngroups:\n  group:a:\n    - §user: ann\n", "no space"),
    ("§grants: []\n", "needs name"),
    ("§name: x\n", "has no rules"),
    ("§name: x\ntests: []\n", "has no rules"),
    ("§", "has no rules"),
    ("§# nothing\n", "has no rules"),
    ("§---\n", "has no rules"),
    ("§- a\n", "must be keys with values"),
]
"""A JSON Schema can refuse these too."""

BAD_YAML = [
    (granting("topic:a/ §#"), "may have cut"),
    (granting("topic:a/ §# all of it"), "may have cut"),
    (granting("topic §#"), "may have cut"),
    (granting("topic:room §#1"), "may have cut"),
    (granting("topic:é😀 §#1"), "may have cut"),
    (granting("topic§: #"), "no space"),
    (granting("topic§: x"), "no space"),
    (granting("§doc:1, doc:2"), "several names"),
    (granting(subject="§user:a user:b"), "several names"),
    (granting("\n      - §doc:1\n        doc:2"), "next line"),
    (granting("[topic:a§,doc]"), "a comma ends a name"),
    (granting(actions="[§*]"), "in quotes"),
    (granting("§*all"), "an alias"),
    (granting("§&a doc:1"), "an anchor"),
    (granting("§@doc"), "cannot start with"),
    (granting(more="condition: §!context.retain"), "for a tag"),
    (granting(more="condition: §! context.retain"), "for a tag"),
    (granting(more="condition: §!(context.a || context.b)"), "for a tag"),
    (granting(more='condition: "a" §== context.b'), "put all of it in quotes"),
    (granting(more='condition: "context.a.matches(§\\d)"'), "single quotes"),
    (granting(more="note: §!!python/object/apply:os.getcwd []"), "for a tag"),
    (granting(more="§resource: doc"), "on line 5 too"),
    (granting(more="§<<: {note: a}"), "no merge keys"),
    (granting(more="§note:a"), "a colon and a space"),
    (granting('§"doc:1'), "never closed"),
    (granting() + "§grants: []\n", "on line 2 too"),
    (granting() + "   §note: a\n", "not indented"),
    (granting() + "§\tnote: a\n", "tabs"),
    (granting() + "§---\ndenies: []\n", "second document"),
    (granting() + "# a§\u2028denies: []\n", "U+2028"),
    (granting() + "# a§\rdenies: []\n", "U+000D"),
    (granting() + "§\x00", "U+0000"),
    (granting("doc§").rstrip(), "cut short"),
    (granting().replace("    actions", "§\xa0\xa0\xa0\xa0actions"), "looks like a space"),
    (flowing("topic:u/§${user}/#"), "placeholder"),
    (flowing("topic:a/ §#"), "hides the closing bracket"),
    (flowing("doc:1")[:-2].replace("{", "§{"), "cut short"),
    ("name: x\nschema: |\n  type user§", "cut short"),
    ("§```yaml\n" + granting() + "```\n", "Markdown"),
    ("a: §&a [x, x]\nb: &b [*a, *a]\nc: [*b, *b]\n", "an anchor"),
    ("[" * 40 + "§" + "[" * 60 + "]" * 100, "nested"),
    *((with_context(f"§{it}"), "two ways") for it in ("no", "ON", "010", "1.10", "1e3", "0x1F", "1_0", "12:30", "~")),
]

_SCHEMA = "name: x\nschema: |\n  type user\n  type doc\n    relations\n      define read: [%s]\n"
_TESTING = granting() + "tests:\n  - %s\n"

REFUSED = [
    (granting('\n      - doc:1\n      - §"topic:a/#/b"'), "resource: "),
    (granting(subject="[user:a, §ann]"), "subject: must be one of"),
    (granting(subject="§token:abc"), "cannot name a token"),
    (granting(actions='[read, §"*"]'), "actions: must be one action"),
    (granting() + "  - {subject: user:ann, actions: [write, §manage_acl], resource: doc:1}\n", "ownership"),
    (granting().replace("subject: user:ann", "§subject: []"), "at least one"),
    (granting(more="expires_at: §2031-05-01"), "RFC 3339"),
    (granting(more="ignore_case: §true"), "only to path"),
    (granting("§topic:#/a", "expires_at: 2020-01-01T00:00:00Z"), "resource: "),
    (granting(more="condition: context.a && §nope"), "nope"),
    (granting(more="condition: 'context.a == ''x'' && §nope'"), "nope"),
    (granting(more='condition: "context.a == \\"\\u00e9\\" &&\\n §nope"'), "nope"),
    (granting(more="condition: >-  # why\n      context.a &&\n      §nope"), "nope"),
    (granting(more="condition: |\n      context.a &&\n        §nope"), "nope"),
    (
        granting() + "  - §{subject: user:ann, actions: [write], resource: doc:1, condition: context.a}\n",
        "the other is on line 3",
    ),
    (_SCHEMA % "user, §usr", "usr"),
    (
        _SCHEMA % "user" + "resources:\n  doc:1:\n    entries: [{subject: [user:a, §doc:2], action: read}]\n",
        "takes user",
    ),
    (_SCHEMA % "user" + "strict: true\n" + granting(actions="[read, §raed]")[8:], "the nearest is read"),
    (_SCHEMA % "user" + "strict: true\ntests:\n  - {name: t, deny: [§user:a raed doc:1]}\n", "the nearest is read"),
    ("name: §a b\ngrants: []\n", "name: must be"),
    ("name: x\nstrict: §true\ngrants: []\n", "goes with a schema"),
    ("name: x\napp: {org: §a b}\ngrants: []\n", "org: must be"),
    ("name: x\ngroups:\n  §sensors: [thing:a]\n", "group:ID"),
    ("name: x\ngroups:\n  group:a: [group:b]\n  group:b: [user:a, §group:a]\n", "member of itself"),
    (
        "name: x\ngroups:\n  group:a: [user:a, §{member: user:a, expires_at: 2031-01-01T00:00:00Z}]\n",
        "another deadline",
    ),
    ("name: x\nresources:\n  §topic:a/#: {}\n", "one resource"),
    ("name: x\nresources:\n  doc:1:\n    §owners: [ann]\n", "owners: must be"),
    (_TESTING % "§{name: t}", "needs a check"),
    (_TESTING % "{name: t, deny: [§user:ann read]}", "SUBJECT ACTION RESOURCE"),
    (_TESTING % "{name: t, deny: [§user:ann read doc:a b]}", "SUBJECT ACTION RESOURCE"),
    (_TESTING % "{name: t, deny: [{subject: §ann, action: read, resource: doc:1}]}", "subject: must be"),
    (_TESTING % "{name: t, deny: [{§subject: [], action: read, resource: doc:1}]}", "at least one"),
    (_TESTING % "{name: t, at: §tomorrow, deny: [read doc:1]}", "RFC 3339"),
    (_TESTING % "{name: t, context: {client_id: §42}, deny: [read doc:1]}", "as text"),
    (_TESTING % "{name: t, given: {groups: {group:a: [§ann]}}, deny: [read doc:1]}", "must be one of"),
]
"""These are read, and then refused by a command or by the runner of tests."""


def commands_of(text, now=NOW):
    return [step.command for step in steps_of(read(text).rules) if not step.has_ended(now)]
