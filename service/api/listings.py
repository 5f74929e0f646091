"""Paged reads of an app's rules, resources, members, subjects, tokens and keys, now or as of an earlier point."""

from operator import attrgetter

import msgspec

from grantlog import names
from grantlog.aggregates.api_key import KeyScope
from grantlog.aggregates.entry import EntryRule
from grantlog.aggregates.grant import GrantRule
from grantlog.aggregates.membership import Member
from grantlog.aggregates.resource import CreatedResource, ResourceNotFound
from grantlog.domain.callers import Right
from grantlog.domain.refusals import Forbidden
from grantlog.names import levels
from grantlog.timekeeping.clock import format_deadline, format_time
from projections.decision import owns
from projections.explanation import RuleReply
from projections.views.app_view import AppView
from projections.views.grants import ListingKey, listing_key
from service.http.as_of import read_at
from service.http.paging import AsOfQuery, Listing
from service.http.routing import Call, Routes

routes = Routes()


class GrantsQuery(AsOfQuery):
    level: levels.GrantLevel | None = None
    subject: str | None = None
    resource: str | None = None
    prefix: str = ""


class GrantListing(Listing):
    grants: list[RuleReply]


@routes.native("GET", "/v1/apps/{app}/grants", Right.AUDIT)
async def list_grants(call: Call, query: GrantsQuery) -> GrantListing:
    """List grants by resource, then subject. `prefix` is the start of a resource."""
    subject, after = None if query.subject is None else names.subject(query.subject), query.after(ListingKey)

    def take(app: AppView) -> list[GrantRule]:
        if subject is not None:
            return app.grants.find("subject", subject)
        if query.resource is not None:
            return app.grants.find("resource", query.resource)
        return app.grants.around(query.level, query.prefix, after[0] if after else "", query.limit + 1)

    def wanted(rule: GrantRule) -> bool:
        named = query.resource in (None, rule.resource) and rule.resource.startswith(query.prefix)
        return named and query.level in (None, rule.level)

    found, moment = await read_at(call.node, call.app, query.at, take)
    page, following = await query.paced_page(found, listing_key, ListingKey, wanted)
    live = [RuleReply.of(rule) for rule in page if rule.is_live(moment.now)]
    return GrantListing(live, next=following, position=moment.position)


class AclQuery(AsOfQuery, kw_only=True):
    resource: str


class EntryReply(msgspec.Struct):
    subject: str
    action: str
    protected: bool
    position: int
    actor: str


class AclListing(Listing):
    resource: str
    entries: list[EntryReply]


@routes.native("GET", "/v1/apps/{app}/acl", Right.LOGIN)
async def read_acl(call: Call, query: AclQuery) -> AclListing:
    """List a created resource's entries. A login token may read the ACLs that it owns, as they are now."""
    app, caller, resource = call.app, call.caller, levels.single_resource(query.resource)
    if caller.subject is None or query.at is not None:
        caller.require(Right.AUDIT)
    elif caller.right < Right.AUDIT and not owns(app, caller.subject, resource, call.node.now()):
        raise Forbidden("only an owner of this resource may read its ACL")

    def take(view: AppView) -> list[EntryRule]:
        if view.resources.get(resource) is None:
            raise ResourceNotFound
        return view.entries.find("resource", resource)

    found, moment = await read_at(call.node, app, query.at, take)
    page, following = await query.paced_page(found, attrgetter("subject", "action"), tuple[str, str])
    entries = [EntryReply(e.subject, e.action, e.protected, e.position, e.actor) for e in page]
    return AclListing(resource, entries, next=following, position=moment.position)


class PrefixQuery(AsOfQuery):
    prefix: str = ""


class ResourceReply(msgspec.Struct):
    resource: str
    tags: tuple[str, ...]
    attributes: dict[str, str]
    created: str
    position: int
    actor: str

    @classmethod
    def of(cls, it: CreatedResource) -> "ResourceReply":
        return cls(it.resource, it.tags, it.attributes, format_time(it.created), it.position, it.actor)


class ResourceListing(Listing):
    resources: list[ResourceReply]


@routes.native("GET", "/v1/apps/{app}/resources", Right.AUDIT)
async def list_resources(call: Call, query: PrefixQuery) -> ResourceListing:
    """List created resources."""
    found, moment = await read_at(call.node, call.app, query.at, lambda app: list(app.resources.values()))
    page, following = await query.paced_page(
        found, attrgetter("resource"), wanted=lambda each: each.resource.startswith(query.prefix)
    )
    return ResourceListing(list(map(ResourceReply.of, page)), next=following, position=moment.position)


class MembersQuery(AsOfQuery):
    group: str | None = None
    member: str | None = None


class MemberReply(msgspec.Struct):
    group: str
    member: str
    position: int
    actor: str


class MemberListing(Listing):
    members: list[MemberReply]


@routes.native("GET", "/v1/apps/{app}/members", Right.AUDIT)
async def list_members(call: Call, query: MembersQuery) -> MemberListing:
    """List direct memberships: all, those of one `group` or role, or those of one `member`."""
    member = None if query.member is None else names.subject(query.member, "member")
    group = None if query.group is None else names.subject(query.group, "group", names.CONTAINERS)

    def take(app: AppView) -> list[Member]:
        if member is not None:
            return app.members.find("member", member)
        return list(app.members.values()) if group is None else app.members.find("group", group)

    found, moment = await read_at(call.node, call.app, query.at, take)
    page, following = await query.paced_page(
        found, attrgetter("group", "member"), tuple[str, str], lambda each: group in (None, each.group)
    )
    facts = [MemberReply(each.group, each.member, each.position, each.actor) for each in page]
    return MemberListing(facts, next=following, position=moment.position)


class SubjectReply(msgspec.Struct):
    subject: str
    has_password: bool
    attributes: dict[str, str]
    created: str


class SubjectListing(Listing):
    subjects: list[SubjectReply]


@routes.native("GET", "/v1/apps/{app}/subjects", Right.AUDIT)
async def list_subjects(call: Call, query: PrefixQuery) -> SubjectListing:
    """List registered subjects."""
    found, moment = await read_at(call.node, call.app, query.at, lambda app: list(app.subjects.values()))
    page, following = await query.paced_page(
        found, attrgetter("subject"), wanted=lambda each: each.subject.startswith(query.prefix)
    )
    facts = [SubjectReply(s.subject, s.password_id is not None, s.attributes, format_time(s.created)) for s in page]
    return SubjectListing(facts, next=following, position=moment.position)


class TokensQuery(AsOfQuery):
    holder: str | None = None


class TokenReply(msgspec.Struct):
    id: str
    holder: str | None
    expires_at: str | None
    created: str
    position: int
    actor: str


class TokenListing(Listing):
    tokens: list[TokenReply]


@routes.native("GET", "/v1/apps/{app}/tokens", Right.AUDIT)
async def list_tokens(call: Call, query: TokensQuery) -> TokenListing:
    """List live tokens, without their values."""
    found, moment = await read_at(
        call.node,
        call.app,
        query.at,
        lambda app: list(app.tokens.values()) if query.holder is None else app.tokens.find("holder", query.holder),
    )
    page, following = await query.paced_page(found, attrgetter("id"), wanted=lambda token: token.is_live(moment.now))
    facts = [
        TokenReply(t.id, t.holder, format_deadline(t.expires_at), format_time(t.created), t.position, t.actor)
        for t in page
    ]
    return TokenListing(facts, next=following, position=moment.position)


class KeyReply(msgspec.Struct):
    id: str
    name: str
    scope: KeyScope
    created: str
    position: int
    actor: str


class KeyListing(Listing):
    keys: list[KeyReply]


@routes.native("GET", "/v1/apps/{app}/keys", Right.AUDIT)
async def list_keys(call: Call, query: AsOfQuery) -> KeyListing:
    """List API keys, without their values."""
    found, moment = await read_at(call.node, call.app, query.at, lambda app: list(app.keys.values()))
    page, following = await query.paced_page(found, attrgetter("name"))
    facts = [KeyReply(k.id, k.name, k.scope, format_time(k.created), k.position, k.actor) for k in page]
    return KeyListing(facts, next=following, position=moment.position)
