"""Which subjects, resources or actions would make an evaluation true."""

import base64
import hashlib
from collections.abc import Callable, Iterable
from functools import partial
from typing import Annotated, Any, Literal

import msgspec
from msgspec.structs import replace

from grantlog import limits, names
from grantlog.domain.refusals import Invalid
from projections.decision import decide
from projections.graph.seeker import Seeker, is_userset
from projections.graph.upward import claims_of
from projections.pacing import Steps, Work, ordered
from projections.queries.filtering import Filter
from projections.queries.what_can import what_can
from projections.queries.who_can import WhoCan, who_can
from projections.questions import Context, Question, ask
from projections.rules.claims import Claims, Target, targets_of
from projections.rules.principals import principals_of, subjects_of
from projections.views.app_view import AppView
from service.enforcement.authzen.context import context_of
from service.enforcement.authzen.subject_types import ANONYMOUS, SubjectTypes
from service.enforcement.authzen.wire import Action, AuthzenRoutes, Entity, jwts_of, without_token
from service.http.as_of import query_at
from service.node import Node

routes = AuthzenRoutes()

Source = Callable[[AppView, float, str], Steps[str]]
"""Candidates in order, from a name on. They may repeat, and need not all be allowed.

They are found without the context, so they include all that some context would allow.
"""
Asking = Callable[[AppView, str], Question]

Limit = Annotated[int, msgspec.Meta(ge=0)]


class Sought(msgspec.Struct, omit_defaults=True):
    type: str
    properties: Any = None
    """If an object, it holds for every candidate."""


class Page(msgspec.Struct):
    token: str | None = None
    limit: Limit | None = None


class Search(msgspec.Struct, kw_only=True):
    context: dict[str, Any] | None = None
    page: Page | None = None


class SubjectSearch(Search):
    subject: Sought
    action: Action
    resource: Entity


class ResourceSearch(Search):
    subject: Entity
    action: Action
    resource: Sought


class ActionSearch(Search):
    subject: Entity
    resource: Entity


class Paged(msgspec.Struct):
    """`next_token` is empty on the last page."""

    next_token: str
    count: int


class Unlisted(msgspec.Struct, omit_defaults=True):
    """The results lack the subjects or resources that the app has never heard of. An evaluation allows `all` of the
    type, or `all_except` some. If it is `conditional`, evaluate each.
    """

    allows: Literal["all", "all_except", "conditional"]
    exceptions: tuple[dict[str, str], ...] = msgspec.field(default=(), name="except")


class Found(msgspec.Struct, omit_defaults=True):
    """A result has `type` and `id`, or for an action `name`. A search for actions has no `context`."""

    page: Paged
    results: list[dict[str, str]]
    context: Unlisted | None = None


@routes.endpoint("search_subject_endpoint", "search/subject", SubjectSearch)
async def subjects(node: Node, app: AppView, body: SubjectSearch) -> Found:
    """List the subjects of a type that may do an action on a resource."""
    kind = node.part(SubjectTypes).of(app).get(body.subject.type, ANONYMOUS)

    def asking(view: AppView, subject: str | None) -> Question:
        return ask(
            subject,
            body.action.name,
            body.resource.as_resource(),
            None,
            view.settings.presence_suffix,
            types=view.schema,
        )

    def reached(view: AppView, now: float, after: str) -> Steps[str]:
        groups = f"{kind}:" in names.CONTAINERS
        found = who_can(view, asking(view, None), now, after or None, f"{kind}:", groups)
        listed = (access.subject if access else None for access in found)
        # A userset is no entity.
        return (
            None if it and view.schema and "#" in it and is_userset(view.schema, asking(view, it)) else it
            for it in listed
        )

    context = context_of(
        body.context, without_token(body.subject.properties), body.action.properties, body.resource.properties
    )
    unlisted: Unlisted | None = None

    def registered(view: AppView, now: float, after: str) -> Steps[str]:
        """These can also be allowed as one of many, such as `authenticated`, as can those that nothing names."""
        nonlocal unlisted
        who = WhoCan(view, replace(asking(view, None), context=context or {}), now)
        unlisted = Unlisted("conditional") if who.may_be_unnamed(kind) else None
        yield from _sorted((each.subject for each in view.subjects.find("kind", kind)), after)

    sources: list[Source] = [] if kind == ANONYMOUS else [reached, registered]
    found = await _search(node, app, body, context, sources, asking, partial(_entity, body.subject.type))
    return replace(found, context=unlisted)


@routes.endpoint("search_resource_endpoint", "search/resource", ResourceSearch)
async def resources(node: Node, app: AppView, body: ResourceSearch) -> Found:
    """List the resources of a type on which a subject may do an action."""
    prefix, action = f"{body.resource.type}:", body.action.name
    kinds, jwts = node.part(SubjectTypes).of(app), await jwts_of(node, app, [body.subject])

    def asking(view: AppView, resource: str) -> Question:
        return ask(
            body.subject.as_subject(kinds),
            action,
            resource,
            body.subject.token(jwts),
            view.settings.presence_suffix,
            types=view.schema,
        )

    context = context_of(
        body.context, body.subject.subject_properties, body.action.properties, body.resource.properties
    )
    render = partial(_entity, body.resource.type)
    unlisted: Unlisted | None = None

    def filter_of(view: AppView, now: float) -> Filter:
        return Filter(view, replace(asking(view, body.resource.type), context=context), now)

    def reached(view: AppView, now: float, after: str) -> Steps[str]:
        return filter_of(view, now).proposed(after)

    def known(view: AppView, now: float, after: str) -> Steps[str]:
        """These can also be allowed by a rule on their type or on a pattern, as can those that nothing names."""
        nonlocal unlisted
        whole = filter_of(view, now)
        unlisted = yield from _unlisted(whole, render)
        yield from _sorted(whole.named(), max(after, prefix), prefix)

    sources: list[Source] = [] if ":" in body.resource.type else [reached, known]
    found = await _search(node, app, body, context, sources, asking, render)
    return replace(found, context=unlisted)


def _unlisted(whole: Filter, render: Callable[[str], dict[str, str]]) -> Work[Unlisted | None]:
    rest, listed = yield from whole.outcome()
    if rest != "allowed":
        return Unlisted("conditional") if rest == "conditional" else None
    exceptions = []
    for name in listed:
        exceptions += [render(name)] if name else []
        if len(exceptions) > limits.PAGE:
            return Unlisted("conditional")
        yield None
    return Unlisted("all_except" if exceptions else "all", tuple(exceptions))


@routes.endpoint("search_action_endpoint", "search/action", ActionSearch)
async def actions(node: Node, app: AppView, body: ActionSearch) -> Found:
    """List the actions that a subject may do on a resource."""
    kinds, jwts = node.part(SubjectTypes).of(app), await jwts_of(node, app, [body.subject])

    def asking(view: AppView, action: str) -> Question:
        subject, resource = body.subject.as_subject(kinds), body.resource.as_resource()
        return ask(
            subject, action, resource, body.subject.token(jwts), view.settings.presence_suffix, types=view.schema
        )

    def held(view: AppView, now: float, after: str) -> Steps[str]:
        question, found = asking(view, "unsubscribe"), set()
        for subject in {question.subject, (question.token_id and f"token:{question.token_id}") or question.subject}:
            for access in what_can(view, subject, now, prefix=question.kind):
                if access is not None:
                    found.add(access.action)
                yield None
        if jwts:
            found.update(it.action for it in (yield from _proposed(view, question, now)))
        yield from _sorted(found, after)

    context = context_of(body.context, body.subject.subject_properties, None, body.resource.properties)
    return await _search(node, app, body, context, [held], asking, lambda name: {"name": name})


def _proposed(view: AppView, question: Question, now: float) -> Work[set[Target]]:
    """What a JWT's bearer may be allowed. No listing has it, since none knows the groups that are claimed."""
    seeker = None if view.schema is None else Seeker(view, question, now)
    principals = principals_of(view, subjects_of(view, question, now), now)
    found: set[Target] = set()
    for resource, grounds in (yield from claims_of(Claims(view), principals, seeker)):
        found.update(targets_of(resource, grounds))
        yield None
    return found


async def _search(
    node: Node,
    app: AppView,
    body: Search,
    context: Context | None,
    sources: list[Source],
    asking: Asking,
    render: Callable[[str], dict[str, str]],
) -> Found:
    """A page of the candidates that the decision function allows."""
    search = hashlib.sha256(msgspec.json.encode(replace(body, page=None), order="sorted")).hexdigest()[:16]
    after, limit = _place(body.page or Page(), search)

    def allows(view: AppView, now: float, name: str) -> bool:
        try:
            question = asking(view, name)
        except Invalid:
            return False  # A rule can name what no check can.
        question.context = context
        return decide(view, question, now) is not None

    def query(view: AppView, now: float) -> Steps[str]:
        found: set[str] = set()
        for source in sources:
            found |= yield from _allowed(source(view, now, after), partial(allows, view, now), after, limit + 1)
        yield from sorted(found)

    try:
        found, _ = await query_at(node, app, None, query, limit + 1)
    except Invalid:
        found = []  # A name that nothing here can have.
    page, token = found[:limit], ""
    if len(found) > limit:
        token = base64.urlsafe_b64encode(msgspec.json.encode([search, page[-1] if page else after, limit])).decode()
    return Found(Paged(token, len(page)), [render(name) for name in page])


def _place(page: Page, search: str) -> tuple[str, int]:
    """The last name already returned, and the limit. A later page may leave out the limit."""
    after, limit = "", limits.PAGE
    if page.token:
        try:
            began, after, limit = msgspec.json.decode(base64.urlsafe_b64decode(page.token), type=tuple[str, str, Limit])
        except (ValueError, msgspec.DecodeError):
            began = None
        if began != search:
            raise Invalid("page.token", "must be the next_token of an earlier page of the same search")
    return after, min((limit or limits.PAGE) if page.limit is None else page.limit, limits.PAGE)


def _allowed(candidates: Steps[str], allows: Callable[[str], bool], after: str, most: int) -> Work[set[str]]:
    found: set[str] = set()
    for name in candidates:
        if name is not None and name > after and allows(name):
            found.add(name)
            if len(found) == most:
                break
        yield None
    return found


def _sorted(items: Iterable[str], start: str, prefix: str = "") -> Steps[str]:
    for item in (yield from ordered(items, start=start)):
        if not item.startswith(prefix):
            return
        yield item


def _entity(sought: str, name: str) -> dict[str, str]:
    return {"type": sought, "id": name.partition(":")[2]}
