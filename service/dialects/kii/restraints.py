"""What the rest of an app keeps from Kii's end users, although Kii itself would allow it. None binds the admin."""

from urllib.parse import quote

from grantlog import names
from grantlog.aggregates.ownership import Owner
from grantlog.easemob.permissions import ADMIN_ROLE
from projections.dialects.equivalents import equivalents
from projections.queries.subjects import acts_as, controls, is_reached_by_filter
from service.auth.authentication import bearer_of
from service.dialects.boundaries import Boundaries
from service.dialects.kii.call import KiiCall


def require_permission(call: KiiCall, verb: str, *segments: str) -> None:
    """In an app with an `org`, the path permission that Easemob and Usergrid have for the same thing."""
    require_undenied_path(call, verb, *segments)
    if not _is_bound_by_easemob(call):
        return
    path = _path(segments)
    token = bearer_of(call.request.headers.get("Authorization")) if call.caller.subject else None
    if not call.node.allows(call.app, None, verb, f"path:{path}", token, via="kii"):
        raise call.refusal(f"this app has an org, and no permission gives {verb} on {path}", is_recorded=True)


def require_undenied_path(call: KiiCall, verb: str, *segments: str) -> None:
    """In an app with an `org`, a deny on the path binds also those who need no permission for it."""
    if call.app.settings.org is not None:
        for each, path in equivalents(verb, _path(segments), call.identity):
            call.require_undenied(each, f"path:{path}")


def require_undenied_topics(call: KiiCall, scope: str) -> None:
    """Before deleting or disabling a scope, or changing its owners: each changes who may use its topics."""
    for topic in call.app.resources.find("scope", scope):
        call.require_undenied(names.OWNER_ACTION, topic.resource)


def require_changeable(call: KiiCall, group: str) -> None:
    """Before a change to who is in a group or owns it. Urbs and Easemob each leave theirs to managers."""
    call.node.part(Boundaries).require_unguarded(call.app, call.caller, group)
    if not _is_bound_by_easemob(call):
        return
    app = call.app
    if not app.facts(Owner).find("subject", group):
        raise call.refusal("this app has an org, where only a manager changes a group that has no owner")
    for each in app.members.principals(group, call.now):
        permissions = (rule for rule in app.grants.find("subject", each) if rule.resource.partition(":")[0] == "path")
        if each.startswith("role:") or (each.startswith("group:") and any(permissions)):
            raise call.refusal("this app has an org, where only a manager changes a group with roles or permissions")


def require_deletable(call: KiiCall, subject: str) -> None:
    """Its topics go with it. A user or thing may take its own along, whatever grants name them."""
    call.node.part(Boundaries).require_unguarded(call.app, call.caller, subject)
    require_undenied_topics(call, subject)
    if subject != call.identity:
        for topic in call.app.resources.find("scope", subject):
            require_no_grants(call, topic.resource)


def require_no_grants(call: KiiCall, resource: str) -> None:
    """Before deleting a topic. Only managers write grants, and they would end with it."""
    if not call.is_admin and call.app.grants.find("resource", resource):
        raise call.refusal(f"{resource} has grants, which only the admin may delete")


def require_unclaimed(call: KiiCall, scope: str, resource: str) -> None:
    """Before creating a topic, whose creator can open it to anyone. A mere member gets none that is in use.

    A filter is how a back end listens to every Kii group, so it counts only for a group that Kii does not manage.
    """
    app = call.app
    if call.identity is None or controls(app, call.identity, scope, call.now):
        return
    if app.grants.find("resource", resource) or (not app.subjects.get(scope) and is_reached_by_filter(app, resource)):
        raise call.refusal("grants already reach this topic, so only the admin or the group's owner may create it")


def _path(segments: tuple[str, ...]) -> str:
    return "".join(f"/{quote(segment, safe='', errors='replace')}" for segment in segments)


def _is_bound_by_easemob(call: KiiCall) -> bool:
    if call.is_admin or call.app.settings.org is None:
        return False
    user = call.identity or ""
    return not (user.startswith("user:") and acts_as(call.app, user, ADMIN_ROLE, call.now))
