"""Topics in the scope of the app, a user, a group or a thing."""

from dataclasses import dataclass
from itertools import islice

from aiohttp import web

from grantlog import names
from grantlog.aggregates.resource import ResourceExists
from grantlog.commands.resources import DeleteResource
from grantlog.commands.scoped_topics import CreateTopic
from grantlog.domain.refusals import Invalid
from grantlog.domain.transaction import Transaction
from grantlog.names import scoped_topics
from projections.decision import decide
from projections.dialects.restrictions import acts_as_owner
from projections.queries.subjects import belongs_to
from projections.questions import ask
from service.auth.authentication import bearer_of
from service.dialects.kii import directory, restraints
from service.dialects.kii.call import KiiCall, KiiRoutes
from service.dialects.kii.replies import Clash, Missing, done, reply

routes = KiiRoutes()

_KINDS = ("user", "group", "thing")
_PAGE = 50


def in_every_scope(path: str) -> list[str]:
    return [f"/topics{path}", *(f"/{kind}s/{{{kind}}}/topics{path}" for kind in _KINDS)]


def _scope(call: KiiCall) -> str | None:
    return next((directory.in_path(call, kind) for kind in _KINDS if kind in call.request.match_info), None)


@dataclass(frozen=True, slots=True)
class _Topic:
    scope: str | None
    name: str
    resource: str

    @classmethod
    def in_path(cls, call: KiiCall) -> "_Topic":
        scope, name = _scope(call), call.part("topic")
        return cls(scope, name, scoped_topics.topic_in(scope, name, "topicID"))

    def details(self, call: KiiCall) -> dict[str, object]:
        place = {"appID": call.app.id, "type": "APP"}
        if self.scope is not None:
            kind, _, scope_id = self.scope.partition(":")
            place |= {"type": f"APP_AND_{kind.upper()}", f"{kind}ID": scope_id}
        return {"topicID": self.name, "objectScope": place}


def _existing(call: KiiCall) -> str:
    topic = _Topic.in_path(call)
    if call.app.resources.get(topic.resource) is None:
        raise Missing("TOPIC_NOT_FOUND", "there is no such topic", **topic.details(call))
    return topic.resource


def managed(call: KiiCall) -> str:
    """The resource of the topic in the path, if the caller may manage its ACL."""
    resource = _existing(call)
    call.require(
        "the admin, the scope's owners or the topic's creator",
        lambda identity: acts_as_owner(call.app, call.caller, resource, call.now),
    )
    return resource


@routes.route("PUT", *in_every_scope("/{topic}"))
async def create(call: KiiCall) -> web.Response:
    def work(tx: Transaction) -> None:
        topic = _Topic.in_path(call)
        if (scope := topic.scope) is None:
            call.require("the admin")
        else:
            call.require(
                "the admin or the scope's owners and members",
                lambda identity: belongs_to(call.app, identity, scope, call.now),
            )
            restraints.require_unclaimed(call, scope, topic.resource)
            call.require_undenied(names.OWNER_ACTION, topic.resource)
        try:
            CreateTopic(topic.name, scope, call.identity).execute(tx)
        except ResourceExists:
            raise Clash("TOPIC_ALREADY_EXISTS", "this topic exists", **topic.details(call)) from None

    await call.submit(work)
    return done()


@routes.route("GET", *in_every_scope("/{topic}"))
@routes.route("HEAD", *in_every_scope("/{topic}"))
async def exists(call: KiiCall) -> web.Response:
    _existing(call)
    return web.Response()


@routes.route("DELETE", *in_every_scope("/{topic}"))
async def delete(call: KiiCall) -> web.Response:
    def work(tx: Transaction) -> None:
        resource = managed(call)
        # One in the app's scope has owners only if `create_resource` gave it some, and they may just edit its ACL.
        if scoped_topics.scope_of(resource) is None:
            call.require("the admin")
        restraints.require_no_grants(call, resource)
        DeleteResource(resource).execute(tx)

    await call.submit(work)
    return done()


@routes.route("GET", *in_every_scope(""))
async def list_topics(call: KiiCall) -> web.Response:
    """The topics that the caller may subscribe to, by name. A page's key is its last name."""
    scope, after = _scope(call), call.request.query.get("paginationKey", "")
    if after and not scoped_topics.is_name(after):
        raise Invalid("paginationKey", "must come from an earlier page of this listing")
    prefix, token = scoped_topics.prefix_of(scope), bearer_of(call.request.headers.get("Authorization"))
    created = call.app.resources.values() if scope is None else call.app.resources.find("scope", scope)
    found = (each.resource.removeprefix(prefix) for each in created if each.resource.startswith(prefix))
    suffix = call.app.settings.presence_suffix
    visible = (
        name
        for name in sorted(name for name in found if name > after and scoped_topics.is_name(name))
        if call.is_admin or decide(call.app, ask(call.identity, "subscribe", prefix + name, token, suffix), call.now)
    )
    page = list(islice(visible, _PAGE + 1))
    following = {"paginationKey": page[_PAGE - 1]} if len(page) > _PAGE else {}
    return reply({"topics": [{"topicID": name} for name in page[:_PAGE]], **following}, "TopicsRetrievalResponse")
