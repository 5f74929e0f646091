"""Paged reads of an app's current rules, resources, members, subjects, tokens and keys."""

from collections.abc import Iterable

import msgspec

from grantlog import levels, names
from grantlog.aggregates.api_key import Scope
from grantlog.aggregates.membership import Member
from grantlog.aggregates.resource import CreatedResource, ResourceNotFound
from grantlog.callers import Right
from grantlog.clock import format_deadline, format_time
from grantlog.refusals import Forbidden
from projections.decision import owns
from projections.explanation import RuleFacts
from projections.grants import ListingKey, first_after, listing_key
from service.paging import PageQuery
from service.routing import Call, Routes

routes = Routes()


class Listing(msgspec.Struct, kw_only=True):
    """`next` is the cursor of the following page, or null after the last."""

    next: str | None
    position: int


class GrantsQuery(PageQuery):
    level: levels.GrantLevel | None = None
    subject: str | None = None
    resource: str | None = None
    prefix: str = ""


class GrantListing(Listing):
    grants: list[RuleFacts]


@routes.native("GET", "/v1/apps/{app}/grants", Right.AUDIT)
async def list_grants(call: Call, query: GrantsQuery) -> GrantListing:
    """List grants by resource, then subject. `prefix` is the start of a resource."""
    grants, after, now = call.app.grants, query.after(ListingKey), call.node.now()
    if query.subject is None and query.resource is None:
        found = grants.page(query.level, query.prefix, after, query.limit + 1)
    else:
        if query.subject is not None:
            rules = grants.find("subject", names.subject(query.subject))
        else:
            rules = grants.find("resource", query.resource)
        wanted = (r for r in rules if query.resource in (None, r.resource) and r.resource.startswith(query.prefix))
        found = first_after(wanted, query.level, after, query.limit + 1)
    page, following = query.cut(found, listing_key)
    live = [RuleFacts.of(rule) for rule in page if rule.expires_at is None or now < rule.expires_at]
    return GrantListing(live, next=following, position=call.node.views.position)


class AclQuery(PageQuery, kw_only=True):
    resource: str


class EntryFacts(msgspec.Struct):
    subject: str
    action: str
    protected: bool
    position: int
    actor: str


class AclListing(Listing):
    resource: str
    entries: list[EntryFacts]


@routes.native("GET", "/v1/apps/{app}/acl", Right.LOGIN)
async def read_acl(call: Call, query: AclQuery) -> AclListing:
    """List a created resource's entries. A login token may read the ACLs that it owns."""
    app, caller, resource = call.app, call.caller, levels.single_resource(query.resource)
    if caller.subject is None:
        caller.require(Right.AUDIT)
    elif caller.right < Right.AUDIT and not owns(app, caller.subject, resource, call.node.now()):
        raise Forbidden("only an owner of this resource may read its ACL")
    if app.resources.get(resource) is None:
        raise ResourceNotFound
    page, following = query.page(
        app.entries.find("resource", resource), lambda entry: (entry.subject, entry.action), tuple[str, str]
    )
    entries = [EntryFacts(e.subject, e.action, e.protected, e.position, e.actor) for e in page]
    return AclListing(resource, entries, next=following, position=call.node.views.position)


class PrefixQuery(PageQuery):
    prefix: str = ""


class ResourceFacts(msgspec.Struct):
    resource: str
    tags: tuple[str, ...]
    attributes: dict[str, str]
    created: str
    position: int
    actor: str

    @classmethod
    def of(cls, it: CreatedResource) -> "ResourceFacts":
        return cls(it.resource, it.tags, it.attributes, format_time(it.created), it.position, it.actor)


class ResourceListing(Listing):
    resources: list[ResourceFacts]


@routes.native("GET", "/v1/apps/{app}/resources", Right.AUDIT)
async def list_resources(call: Call, query: PrefixQuery) -> ResourceListing:
    """List created resources."""
    wanted = (each for each in call.app.resources.values() if each.resource.startswith(query.prefix))
    page, following = query.page(wanted, lambda each: each.resource)
    return ResourceListing(list(map(ResourceFacts.of, page)), next=following, position=call.node.views.position)


class MembersQuery(PageQuery):
    group: str | None = None
    member: str | None = None


class MemberFacts(msgspec.Struct):
    group: str
    member: str
    position: int
    actor: str


class MemberListing(Listing):
    members: list[MemberFacts]


@routes.native("GET", "/v1/apps/{app}/members", Right.AUDIT)
async def list_members(call: Call, query: MembersQuery) -> MemberListing:
    """List direct memberships: all, those of one `group` or role, or those of one `member`."""
    members = call.app.members
    found: Iterable[Member] = members.values()
    if query.member is not None:
        mine = members.find("member", names.subject(query.member, "member"))
        found = (each for each in mine if query.group in (None, each.group))
    elif query.group is not None:
        found = members.find("group", names.subject(query.group, "group", names.CONTAINERS))
    page, following = query.page(found, lambda each: each.key, tuple[str, str])
    facts = [MemberFacts(each.group, each.member, each.position, each.actor) for each in page]
    return MemberListing(facts, next=following, position=call.node.views.position)


class SubjectFacts(msgspec.Struct):
    subject: str
    has_password: bool
    attributes: dict[str, str]
    created: str


class SubjectListing(Listing):
    subjects: list[SubjectFacts]


@routes.native("GET", "/v1/apps/{app}/subjects", Right.AUDIT)
async def list_subjects(call: Call, query: PrefixQuery) -> SubjectListing:
    """List registered subjects."""
    wanted = (each for each in call.app.subjects.values() if each.subject.startswith(query.prefix))
    page, following = query.page(wanted, lambda each: each.subject)
    facts = [SubjectFacts(s.subject, s.password_id is not None, s.attributes, format_time(s.created)) for s in page]
    return SubjectListing(facts, next=following, position=call.node.views.position)


class TokensQuery(PageQuery):
    holder: str | None = None


class TokenFacts(msgspec.Struct):
    id: str
    holder: str | None
    expires_at: str | None
    created: str
    position: int
    actor: str


class TokenListing(Listing):
    tokens: list[TokenFacts]


@routes.native("GET", "/v1/apps/{app}/tokens", Right.AUDIT)
async def list_tokens(call: Call, query: TokensQuery) -> TokenListing:
    """List live tokens, without their values."""
    tokens, now = call.app.tokens, call.node.now()
    found = tokens.values() if query.holder is None else tokens.find("holder", query.holder)
    page, following = query.page((token for token in found if token.is_live(now)), lambda token: token.id)
    facts = [
        TokenFacts(t.id, t.holder, format_deadline(t.expires_at), format_time(t.created), t.position, t.actor)
        for t in page
    ]
    return TokenListing(facts, next=following, position=call.node.views.position)


class KeyFacts(msgspec.Struct):
    id: str
    name: str
    scope: Scope
    created: str
    position: int
    actor: str


class KeyListing(Listing):
    keys: list[KeyFacts]


@routes.native("GET", "/v1/apps/{app}/keys", Right.AUDIT)
async def list_keys(call: Call, query: PageQuery) -> KeyListing:
    """List API keys, without their values."""
    page, following = query.page(call.app.keys.values(), lambda key: key.name)
    facts = [KeyFacts(k.id, k.name, k.scope, format_time(k.created), k.position, k.actor) for k in page]
    return KeyListing(facts, next=following, position=call.node.views.position)
