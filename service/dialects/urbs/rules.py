"""Percentage rules."""

import msgspec

from grantlog.domain.refusals import Invalid
from grantlog.domain.transaction import Transaction
from grantlog.timekeeping.clock import format_time
from grantlog.urbs.aggregates.object import CatalogItem, existing, online
from grantlog.urbs.aggregates.rule import PercentRule, RuleKind, RuleNotFound
from grantlog.urbs.commands import audience as urbs_audience
from grantlog.urbs.commands import releases as urbs_releases
from service.dialects.urbs.audience import Users
from service.dialects.urbs.call import LABEL, PRODUCT, SETTING, Json, UrbsCall, hid
from service.dialects.urbs.releases import readable_item, with_value
from service.dialects.urbs.routing import UrbsRoutes, owner, super_admin

routes = UrbsRoutes()

_RULES = (f"{SETTING}/rules", f"{LABEL}/rules")
_RULE = tuple(f"{rules}/{{hid}}" for rules in _RULES)


class Percent(msgspec.Struct):
    value: int


class RuleBody(msgspec.Struct):
    rule: Percent
    kind: RuleKind | None = None
    value: str | None = None
    desc: str | None = None


class Apply(Users):
    kind: RuleKind


def _shown(call: UrbsCall, key: tuple[str, str]) -> Json:
    rule, item = call.app.facts(PercentRule).get(key), existing(call.app.facts(CatalogItem), call.address)
    assert rule is not None
    return {
        "hid": hid(rule.position),
        f"{call.address.kind}HID": hid(item.position),
        "kind": rule.kind,
        "rule": {"value": rule.percent},
        **with_value(call, rule.value),
        "desc": rule.desc,
        "release": rule.release,
        "createdAt": format_time(rule.created),
        "updatedAt": format_time(rule.updated),
    }


def _in_path(call: UrbsCall) -> PercentRule:
    for rule in call.app.facts(PercentRule).find("resource", call.address.resource):
        if hid(rule.position) == call.request.match_info["hid"]:
            return rule
    raise RuleNotFound


async def _read(call: UrbsCall) -> RuleBody:
    body = await call.read(RuleBody)
    return body if call.address.kind == "setting" else msgspec.structs.replace(body, value=None)


@routes.route("POST", *_RULES, by=owner)
async def create_rule(call: UrbsCall) -> Json:
    address, body = call.address, await _read(call)

    def work(tx: Transaction) -> Json:
        if body.kind is None:
            raise Invalid("kind", "is required")
        urbs_releases.create_rule(tx, address, body.kind, body.rule.value, body.value or "", body.desc or "")
        return _shown(call, (address.resource, body.kind))

    return await call.change(work)


@routes.route("GET", *_RULES)
async def list_rules(call: UrbsCall) -> Json:
    item = readable_item(call)
    rules = call.app.facts(PercentRule).find("resource", item.resource) if item.retired is None else []
    page, paging = call.page(rules, lambda rule: (rule.position, rule.kind))
    return {**paging, "result": [_shown(call, rule.key) for rule in page]}


@routes.route("PUT", *_RULE, by=owner)
async def update_rule(call: UrbsCall) -> Json:
    body = await _read(call)

    def work(tx: Transaction) -> Json:
        rule = _in_path(call)
        if body.kind not in (None, rule.kind):
            raise Invalid("kind", "cannot be changed")
        # urbs-setting's clients send an empty value for none, and it numbers no release for what changes nothing.
        value = body.value or None if call.direct else body.value
        is_same = body.rule.value == rule.percent and value in (None, rule.value) and body.desc in (None, rule.desc)
        online(tx.facts(CatalogItem), call.address)
        if not (call.direct and is_same):
            urbs_releases.update_rule(tx, rule, body.rule.value, value, body.desc)
        return _shown(call, rule.key)

    return await call.change(work)


@routes.route("DELETE", *_RULE, by=owner)
async def delete_rule(call: UrbsCall) -> Json:
    def work(tx: Transaction) -> bool:
        try:
            urbs_releases.delete_rule(tx, _in_path(call))
        except RuleNotFound:
            if not call.direct:
                raise
            return False
        return True

    return await call.change(work)


@routes.route("POST", f"{PRODUCT}/users/rules:apply", by=super_admin)
async def apply_rules(call: UrbsCall) -> Json:
    """Rules apply by themselves to every imported user. What is left is to import users, or to count them as new."""
    body = await call.read(Apply)
    users = body.subjects

    def work(tx: Transaction) -> None:
        (product,) = online(tx.facts(CatalogItem), call.address).address.path
        if not call.direct:
            urbs_audience.import_users(tx, users)
        elif body.kind == "newUserPercent":
            urbs_audience.enrol_users(tx, product, users)

    return await call.change(work)
