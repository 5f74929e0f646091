"""The JSON Schema of a rules file, for editors. It is made from the model, and says only what shape a file has."""

from typing import Any

import msgspec

from grantlog.rules_file.model import RULE_SECTIONS, RulesFile

_TIME = r"^\d{4}-\d\d-\d\d[Tt ]\d\d:\d\d:\d\d(\.\d{1,9})?([Zz]|[+-]\d\d:\d\d)$"
_TIMES = ("starts_at", "expires_at", "at")
_NOT_EMPTY = ("subject", "action", "actions", "resource")

_MEANINGS = {
    "RulesFile.name": "What `apply` remembers this file's rules by.",
    "app": "The settings of the app that the tests assume.",
    "schema": "Types and relations, in OpenFGA's modelling language.",
    "strict": "Refuse types and actions that the schema lacks.",
    "groups": "Each group:ID or role:NAME, with its direct members.",
    "grants": "What is allowed. Everything else is denied.",
    "denies": "What is refused whatever allows it.",
    "resources": "Each TYPE:NAME, with its tags, attributes, owners and entries.",
    "tests": "Named cases, which `grantlog test` runs.",
    "subject": "Such as user:ann, thing:a, group:staff, role:admin, authenticated or anyone.",
    "actions": 'Such as [publish, subscribe]. A deny may have ["*"].',
    "action": "One action or relation, or several.",
    "resource": "TYPE:NAME, a pattern such as topic:plant/#, or a bare type for all of its resources.",
    "Rule.tags": "With a bare type: only the created resources that carry all of these.",
    "Resource.tags": "What rules with `tags` match.",
    "Rule.condition": "CEL, which sees context, subject, resource and now.",
    "Entry.condition": "One of the schema's conditions.",
    "starts_at": "When it begins to count, such as 2031-05-01T12:00:00Z.",
    "expires_at": "When it stops counting, such as 2031-05-01T12:00:00Z.",
    "ignore_case": "For a path: ignore the case of ASCII letters.",
    "note": "Kept with the rule, and shown in listings.",
    "member": "A user, thing, group or role.",
    "attributes": "Text that conditions may read.",
    "owners": "Those who may manage its ACL, and use it if it is a topic.",
    "entries": "ACL entries, or tuples of the schema.",
    "EntryCondition.name": "As the schema calls it.",
    "EntryCondition.context": "The values that the tuple stores.",
    "Case.name": "What reports call this test.",
    "allow": "Checks that must be allowed.",
    "deny": "Checks that must be denied.",
    "context": "What conditions see of the request. A check's keys replace its test's.",
    "at": "The time at which to judge, such as 2031-05-01T12:00:00Z. The default is now.",
    "given": "What this test supposes to have been added at run time.",
    "presence_suffix": "Whether TOPIC/p is the presence of TOPIC.",
    "org": "The app's organisation in Easemob.",
    "trigger": "If false, every topic and alias action is allowed.",
    "stock_roles": "Whether an app with an org still has the permissions that it started with.",
}


def json_schema() -> dict[str, Any]:
    definitions = msgspec.json.schema(RulesFile)["$defs"]
    for kind, definition in definitions.items():
        definition["description"] = " ".join(definition["description"].split())
        fields = definition["properties"]
        for name, field in fields.items():
            fields[name] = {"description": _MEANINGS.get(f"{kind}.{name}") or _MEANINGS[name], **_field(name, field)}
    return {
        "$schema": "https://json-schema.org/draft/2020-12/schema",
        **definitions.pop("RulesFile"),
        "title": "Grantlog rules file",
        "anyOf": [{"required": [section]} for section in RULE_SECTIONS],
        "$defs": definitions,
    }


def _field(name: str, field: dict[str, Any]) -> dict[str, Any]:
    """A file leaves a key out where JSON may have null."""
    forms = [it for it in field.get("anyOf", [field]) if it.get("type") != "null"]
    for form in forms:
        if name in _TIMES:
            form["pattern"] = _TIME
        elif name in _NOT_EMPTY and form["type"] == "array":
            form["minItems"] = 1
    return forms[0] if len(forms) == 1 else {"anyOf": forms}
