"""What a rule of `acl.conf` means to one version of EMQX, as clauses."""

import re
from collections.abc import Iterator
from dataclasses import replace

from grantlog import names
from service.converters.cel import quoted
from service.converters.conversion import Loss
from service.converters.emqx import empty_username, regex
from service.converters.emqx.acl_conf import Id, Joined, Networks, Rule, Text, Topic, Unseen, Who
from service.converters.mqtt import filters
from service.converters.mqtt.clauses import PUBLISH, SUBSCRIBE, Clause, clauses_of, subject_for
from service.converters.mqtt.filters import CLIENT, EVERYTHING, USER, Filter, Name
from service.converters.mqtt.formulas import (
    CLIENT_ID,
    NAMED,
    SUBJECT,
    USERNAME,
    Among,
    Formula,
    Test,
    all_of,
    any_of,
    being,
    matches,
    negation,
)
from service.converters.mqtt.sheet import ODD_USERNAME, Sheet

TOPIC = Name("context.topic")
"""A condition cannot read the resource of a subscription with wildcards."""

_RETAINED = Test("context.retain")
_PLACEHOLDERS = {
    4: {"%u": USER, "%c": CLIENT},
    5: {"${username}": USER, "${.username}": USER, "${clientid}": CLIENT, "${.clientid}": CLIENT},
}
_TEMPLATE = re.compile(r"\$\{[\w.$]*\}", re.ASCII)


def version_spelt(topic: Topic) -> set[int]:
    """The versions whose placeholders it holds."""
    text = "" if topic.is_literal else topic.text.value
    found = {4: not _PLACEHOLDERS[4].keys().isdisjoint(text.split("/")), 5: bool(_TEMPLATE.search(text))}
    return {version for version, held in found.items() if held}


class Reading:
    """What cannot be kept is read so that an allow matches less, and a deny more."""

    def __init__(self, rule: Rule, version: int, sheet: Sheet) -> None:
        self._rule = rule
        self._version = version
        self._sheet = sheet

    def clauses(self, roots: list[str], wildcards_reach: bool) -> Iterator[Clause]:
        """`roots` are the first levels with a `$` to heed, and `wildcards_reach` says if a wildcard matches them."""
        rule, who = self._rule, self._who(self._rule.who)
        if rule.topics is None:
            for filter in filters.reaching(roots, EVERYTHING):
                yield from self._on(who, filter, False)
        for topic in rule.topics or ():
            if (found := self._filter(topic)) is None:
                continue
            filter, literal = found
            # A placeholder that was widened to a wildcard may have stood for a first level with a `$`.
            reaches = wildcards_reach or topic.text.value.startswith("${")
            for each in filters.reaching(roots if reaches and not literal else (), filter):
                yield from self._on(who, each, literal)
            if self._version == 4 and USER in filter:
                who = all_of(who, NAMED)  # It gives up on the whole list at a placeholder that it cannot fill.

    def _on(self, who: Formula, filter: Filter, literal: bool) -> Iterator[Clause]:
        rule, literal = self._rule, literal and filters.is_wide(filter)
        qos = len(rule.qos) == 3 or (bool(rule.qos) and Among("context.qos", rule.qos))
        retain = rule.retain is None or (_RETAINED if rule.retain else negation(_RETAINED))
        if PUBLISH in rule.actions and not literal:
            yield from clauses_of(rule.line, rule.allows, all_of(who, qos, retain), [PUBLISH], filter)
        # EMQX takes `$share/GROUP/` off a subscription before it looks at any rule.
        if SUBSCRIBE not in rule.actions or filter[0] == "$share":
            return
        yield from clauses_of(rule.line, rule.allows, all_of(who, qos), [SUBSCRIBE], filter, literal)
        named = filter[:-1] if filter[-1] == "#" else filter
        if rule.allows and not literal and named[-1:] == ("+",):
            wider = (*named[:-1], "#")
            is_one = "+" not in wider and not filters.placeholders_in(wider)
            asked = TOPIC.equals(wider) if is_one else matches(TOPIC.value, f"^([^/]*/){{{len(wider) - 1}}}#$")
            for it in clauses_of(rule.line, True, all_of(who, qos, asked), [SUBSCRIBE], wider):
                yield replace(it, remark="EMQX lets its + match a subscription's #, so remove this unless it is meant")

    def _lost(self, reason: str) -> bool:
        """What a test that cannot be kept comes to."""
        fate = "taken never to match" if self._rule.allows else "taken to match always"
        self._sheet.losses.append(Loss(self._rule.line, f"{reason}, so it is {fate}"))
        return not self._rule.allows

    def _is_misread(self, text: Text) -> bool:
        """Whether EMQX 4 makes Latin-1 of it, which no client sends."""
        if misread := self._version == 4 and not text.is_binary and not text.value.isascii():
            fate = "left out" if self._rule.allows else "denied as it is written"
            reason = f'EMQX 4 matches a string outside ASCII with nothing, so it is {fate}; write <<"…"/utf8>>'
            self._sheet.losses.append(Loss(self._rule.line, reason))
        return misread and self._rule.allows

    def _who(self, who: Who) -> Formula:
        match who:
            case Joined(needs_all, parts):
                return (all_of if needs_all else any_of)(*map(self._who, parts))
            case Networks(cidrs):
                return any_of(*(Test(f"ipaddress(context.ip).in_cidr({quoted(it)})") for it in cidrs))
            case Unseen(what):
                return self._lost(f"Grantlog is not told a client's {what}")
        if self._is_misread(who.text):
            return False
        name = regex.literal_of(who.text.value) if who.is_regex else who.text.value
        if name is None:
            return self._matching(who)
        if names.UNPRINTABLE.search(name):
            return False
        if who.field == "clientid":
            return Among(CLIENT_ID, (name,))
        if subject := subject_for(name):
            return being(subject)
        if not name and not self._rule.allows:
            return being(empty_username.SUBJECT)
        self._sheet.losses.append(Loss(self._rule.line, ODD_USERNAME))
        return False

    def _matching(self, who: Id) -> Formula:
        pattern, of_username = who.text.value, who.field == "username"
        if (kept := regex.portable(pattern)) is None:
            return self._lost("its regular expression is not one that Erlang and CEL read alike")
        value = SUBJECT if of_username else CLIENT_ID
        found: Formula = matches(USERNAME if of_username else CLIENT_ID, pattern, of_username)
        if of_username and kept.start not in (None, "t"):
            found = matches(SUBJECT, f"^user:{pattern[1:]}", True)
        if kept.only_ascii:
            other = matches(value, "[^ -~]", of_username)
            self._lost("for a name outside ASCII, its regular expression means another thing in CEL")
            found = all_of(found, negation(other)) if self._rule.allows else any_of(found, other)
        return all_of(not of_username or NAMED, found)

    def _filter(self, topic: Topic) -> tuple[Filter, bool] | None:
        """With whether it is literal. None if it is left out."""
        text, literal, line = topic.text.value, topic.is_literal, self._rule.line
        if self._version == 5 and not literal and text.startswith("eq "):
            text, literal = text.removeprefix("eq "), True
        if self._is_misread(topic.text):
            return None
        if names.UNPRINTABLE.search(text) or not text:
            self._sheet.notes.append(f"line {line}: no topic is empty or holds a control character")
            return None
        if 9 - self._version in version_spelt(topic):
            self._sheet.notes.append(f"line {line}: its placeholder is plain text to EMQX {self._version}")
        levels = text.split("/") if literal else [self._level(it) for it in text.split("/")]
        unknown = ("%cida", "%cna") if self._version == 4 else [it for it in levels if _TEMPLATE.search(it)]
        if not literal and (odd := [at for at, it in enumerate(levels) if it in unknown]):
            if not self._lost("Grantlog has no value for a placeholder in its topic"):
                return None
            levels[odd[0] :] = ["#"]
        if fault := filters.fault_in("/".join(levels).replace(USER, "-").replace(CLIENT, "-")):
            self._sheet.notes.append(f"line {line}: a topic of it matches nothing, since {fault}")
            return None
        return tuple(levels), literal

    def _level(self, level: str) -> str:
        placeholders = _PLACEHOLDERS[self._version]
        if self._version == 4:
            return placeholders.get(level, level)
        return _TEMPLATE.sub(lambda it: placeholders.get(it[0], it[0]), level)
