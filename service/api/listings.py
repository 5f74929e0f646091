"""Paged reads of an app's entries, resources, members, subjects, tokens and keys, now or as of an earlier point."""

from collections.abc import Hashable
from operator import attrgetter
from typing import Any

import msgspec

from grantlog import names
from grantlog.aggregates.api_key import KeyScope
from grantlog.aggregates.entry import EntryRule
from grantlog.aggregates.membership import Member
from grantlog.aggregates.resource import CreatedResource, ResourceNotFound
from grantlog.aggregates.subject import Registration
from grantlog.aggregates.token import IssuedToken
from grantlog.domain.callers import Right
from grantlog.domain.refusals import Forbidden
from grantlog.names import levels
from grantlog.timekeeping.clock import format_deadline, format_time
from projections.dialects.restrictions import acts_as_owner
from projections.rules.grounds import RuleReply, file_of
from projections.views.app_view import AppView
from service.http.as_of import read_at
from service.http.paging import AsOfQuery, Listing
from service.http.routing import Call, Routes

routes = Routes()


class AclQuery(AsOfQuery, kw_only=True):
    resource: str


class EntryReply(msgspec.Struct, omit_defaults=True):
    subject: str
    action: str
    protected: bool
    position: int
    actor: str
    expires_at: str | None = None
    typed: bool = False
    """Whether it is a tuple. Only a tuple has a `condition`, with values in `context`."""
    condition: str | None = None
    context: dict[str, Any] | None = None
    rules_file: str | None = None
    drift: bool = False

    @classmethod
    def of(cls, entry: EntryRule) -> "EntryReply":
        it = RuleReply.of(entry)
        terms = it.expires_at, it.typed, it.condition, it.context, it.rules_file, it.drift
        return cls(it.subject, it.actions[0], it.protected, it.position, it.actor, *terms)


class AclListing(Listing):
    resource: str
    entries: list[EntryReply]


@routes.native("GET", "/v1/apps/{app}/acl", Right.LOGIN)
async def read_acl(call: Call, query: AclQuery) -> AclListing:
    """List the entries of a created resource, or of one of a type that the schema defines.

    A login token may read the ACLs that it owns, as they are now.
    """
    app, caller, resource = call.app, call.caller, levels.single_resource(query.resource)
    if caller.subject is None or query.at is not None:
        caller.require(Right.AUDIT)
    elif caller.right < Right.AUDIT and not acts_as_owner(app, caller, resource, call.node.now()):
        raise Forbidden("only an owner of this resource may read its ACL")

    def take(view: AppView) -> list[EntryRule]:
        entries, is_defined = view.entries.find("resource", resource), resource.partition(":")[0] in (view.schema or ())
        if view.resources.get(resource) is None and not entries and not is_defined:
            raise ResourceNotFound
        return entries

    found, moment = await read_at(call.node, app, query.at, take)
    page, following = await query.paced_page(
        found, attrgetter("subject", "action"), tuple[str, str], lambda each: each.is_live(moment.now)
    )
    return AclListing(resource, [EntryReply.of(it) for it in page], next=following, position=moment.position)


class PrefixQuery(AsOfQuery):
    prefix: str = ""


class ResourceReply(msgspec.Struct, omit_defaults=True):
    resource: str
    tags: tuple[str, ...]
    attributes: dict[str, str]
    created: str
    position: int
    actor: str
    rules_file: str | None = None
    drift: bool = False

    @classmethod
    def of(cls, it: CreatedResource) -> "ResourceReply":
        made = format_time(it.created), it.position, it.actor
        return cls(it.resource, it.tags, it.attributes, *made, *file_of(it.origin))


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


class MemberReply(msgspec.Struct, omit_defaults=True):
    group: str
    member: str
    position: int
    actor: str
    expires_at: str | None = None
    rules_file: str | None = None
    drift: bool = False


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
        found,
        attrgetter("group", "member"),
        tuple[str, str],
        lambda each: group in (None, each.group) and each.is_live(moment.now),
    )
    facts = [
        MemberReply(m.group, m.member, m.position, m.actor, format_deadline(m.expires_at), *file_of(m.origin))
        for m in page
    ]
    return MemberListing(facts, next=following, position=moment.position)


class SubjectReply(msgspec.Struct):
    subject: str
    has_password: bool
    attributes: dict[str, str]
    created: str
    suspended: bool


class SubjectListing(Listing):
    subjects: list[SubjectReply]


@routes.native("GET", "/v1/apps/{app}/subjects", Right.AUDIT)
async def list_subjects(call: Call, query: PrefixQuery) -> SubjectListing:
    """List registered subjects."""

    def take(app: AppView) -> tuple[list[Registration], set[Hashable]]:
        return list(app.subjects.values()), set(app.suspended)

    (found, suspended), moment = await read_at(call.node, call.app, query.at, take)
    page, following = await query.paced_page(
        found, attrgetter("subject"), wanted=lambda each: each.subject.startswith(query.prefix)
    )
    facts = [
        SubjectReply(s.subject, s.password_id is not None, s.attributes, format_time(s.created), s.subject in suspended)
        for s in page
    ]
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
    suspended: bool


class TokenListing(Listing):
    tokens: list[TokenReply]


@routes.native("GET", "/v1/apps/{app}/tokens", Right.AUDIT)
async def list_tokens(call: Call, query: TokensQuery) -> TokenListing:
    """List live tokens, without their values. One is `suspended` if it or its holder is."""

    def take(app: AppView) -> tuple[list[IssuedToken], set[Hashable]]:
        tokens = list(app.tokens.values()) if query.holder is None else app.tokens.find("holder", query.holder)
        return tokens, set(app.suspended)

    (found, suspended), moment = await read_at(call.node, call.app, query.at, take)
    page, following = await query.paced_page(found, attrgetter("id"), wanted=lambda token: token.is_live(moment.now))
    facts = [
        TokenReply(
            t.id,
            t.holder,
            format_deadline(t.expires_at),
            format_time(t.created),
            t.position,
            t.actor,
            t.as_subject in suspended or t.holder in suspended,
        )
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
