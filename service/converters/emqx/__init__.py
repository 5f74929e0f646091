"""EMQX's `acl.conf`, as the versions 4.4 and 5.8 read it."""

from dataclasses import replace

from service.converters.conversion import Conversion, Loss
from service.converters.emqx import empty_username
from service.converters.emqx.acl_conf import AclConf, Id, Joined, Rule, Who
from service.converters.emqx.reading import TOPIC, Reading, version_spelt
from service.converters.mqtt import filters
from service.converters.mqtt.clauses import without_order
from service.converters.mqtt.sheet import Sheet
from service.converters.source import Source


def convert(source: Source, no_match: str | None = None, version: int | None = None) -> Conversion:
    """`no_match` is that setting of EMQX's, and `version` is 4 or 5. Raises `BadSource`.

    Where either is not given and would make a difference, the result is the narrower one and has a loss.
    """
    conf = AclConf(source)
    version = _version(source, conf, version)
    # In EMQX 4 a wildcard matches a first level with a `$`. Files that show no version are alike in all else.
    reach = {True: version == 4, False: version != 5}
    narrow = _converted(source, conf.rules, version or 5, reach, no_match == "allow")
    losses = list(narrow.losses)
    if version is None:
        wide = _converted(source, conf.rules, 5, {True: True, False: False}, no_match == "allow")
        if _meaning(wide) != _meaning(narrow):
            reason = "its wildcard matches $SYS in EMQX 4 but not in 5, so the stricter reading is taken"
            losses += [Loss(it.line, f"{reason}; give --emqx-version") for it in conf.rules if _starts_wide(it)]
    if no_match is None and not any(it == Rule(it.line, it.allows) for it in conf.rules):
        reason = "what no rule matches is denied here, but EMQX allows it by default; give its setting as --no-match"
        losses.append(Loss(conf.rules[-1].line if conf.rules else 1, reason))
    return replace(narrow, losses=losses)


def _version(source: Source, conf: AclConf, given: int | None) -> int | None:
    if given and (sign := conf.signs.get(9 - given)):
        raise conf.refusal(sign, f"EMQX {given} does not take this; it is written for EMQX {9 - given}")
    if len(conf.signs) > 1:
        raise conf.refusal(conf.signs[4], f"only EMQX 4 takes this, and only EMQX 5 takes line {conf.signs[5].line}")
    if given or conf.signs:
        return given or next(iter(conf.signs))
    spelt = {version: it.line for it in conf.rules for topic in it.topics or () for version in version_spelt(topic)}
    if len(spelt) > 1:
        reason = f"this has a placeholder of EMQX 4, and line {spelt[5]} one of EMQX 5; give --emqx-version"
        raise source.refusal(spelt[4], 1, reason)
    return next(iter(spelt), None)


def _names_thing(who: Who) -> bool:
    if isinstance(who, Joined):
        return any(map(_names_thing, who.parts))
    return isinstance(who, Id) and who.field == "username" and "thing:" in who.text.value


def _starts_wide(rule: Rule) -> bool:
    return any(not it.is_literal and it.text.value.startswith(("+", "#")) for it in rule.topics or ())


def _meaning(conversion: Conversion) -> object:
    return conversion.rules.grants, conversion.rules.denies


def _converted(source: Source, rules: list[Rule], version: int, reach: dict[bool, bool], ends_open: bool) -> Conversion:
    """`reach` says of allows and of denies whether their wildcards match a first level with a `$`."""
    sheet = Sheet(source, "EMQX")
    roots = filters.system_roots(tuple(it.text.value.split("/")) for rule in rules for it in rule.topics or ())
    rules = [*rules, Rule(max(len(source.lines), 1), ends_open)]
    last = next(at for at, it in enumerate(rules) if it == Rule(it.line, it.allows))
    clauses = [
        replace(clause, remark="the setting no_match") if at == len(rules) - 1 else clause
        for at, rule in enumerate(rules[: last + rules[last].allows])
        for clause in Reading(rule, version, sheet).clauses(roots, reach[rule.allows])
    ]
    clauses = list(empty_username.bound(clauses, sheet))
    things = any(_names_thing(it.who) for it in rules)
    sheet.note_placeholders(clauses, things)
    allows = (it for it in rules[: last + 1] if it.allows)
    sheet.note_system_topics(
        [it.line for it in allows if it.topics is None or (reach[True] and _starts_wide(it))], roots
    )
    return sheet.finished(without_order(clauses, TOPIC, whole=True, things=things), things)
