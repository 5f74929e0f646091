"""`expand`: one relation of one object, opened one level. It judges no condition, and so allows nothing."""

from collections.abc import Iterator
from typing import Any

from grantlog.aggregates.entry import EntryRule
from grantlog.aggregates.membership import Member
from grantlog.openfga.tuples import Stored, key_of
from grantlog.schema.forms import form_of
from grantlog.schema.model import AllOf, AnyOf, ButNot, Computed, Direct, Expression, Linked
from projections.graph.tuples import is_admitted
from projections.openfga.inquiry import Inquiry
from projections.openfga.reading import stored_on
from projections.pacing import Steps, Work, chunks, ordered

Node = dict[str, Any]


def expansion(inquiry: Inquiry, resource: str, relation: str) -> Steps[Node]:
    """Its one result is the root."""
    schema, kind = inquiry.schema, resource.partition(":")[0]

    def counts(fact: Stored) -> bool:
        if isinstance(fact, Member):
            return schema.counts_membership(fact.group, fact.member)
        return fact.terms is None or is_admitted(schema, fact)

    def users(action: str, links: bool = False) -> Work[Iterator[str]]:
        found: set[str] = set()
        for chunk in chunks(stored_on(inquiry.app, resource, action)):
            kept = (it for it in chunk if not links or (isinstance(it, EntryRule) and it.terms is not None))
            found.update(key[2] for it in kept if it.is_live(inquiry.now) and counts(it) and (key := key_of(it)))
            yield None
        return (yield from ordered(found))

    def node(expression: Expression) -> Work[Node]:
        body: Node
        match expression:
            case Direct():
                named = []
                for chunk in chunks((yield from users(relation))):
                    named += chunk
                    yield None
                body = {"leaf": {"users": {"users": named}}}
            case Computed(other):
                body = {"leaf": {"computed": {"userset": f"{resource}#{other}"}}}
            case Linked(other, link):
                computed = []
                for chunk in chunks((yield from users(link, True))):
                    linked = (it for it in chunk if (form_of(it).type, other) in schema.relations)
                    computed += [{"userset": f"{it}#{other}"} for it in linked]
                    yield None
                body = {"leaf": {"tupleToUserset": {"tupleset": f"{resource}#{link}", "computed": computed}}}
            case AnyOf(parts) | AllOf(parts):
                nodes = []
                for part in parts:
                    nodes.append((yield from node(part)))
                body = {"union" if isinstance(expression, AnyOf) else "intersection": {"nodes": nodes}}
            case ButNot(base, excluded):
                body = {"difference": {"base": (yield from node(base)), "subtract": (yield from node(excluded))}}
        return {"name": f"{resource}#{relation}", **body}

    yield (yield from node(schema.relations[kind, relation]))
