"""Turns a verdict into an item of a listing: its grounds, and whom and what it leaves out."""

from itertools import islice

from grantlog import names
from grantlog.names import placeholders
from grantlog.schema.forms import is_wildcard
from projections.explanation import reason_for
from projections.graph.downward import Downward, callers_among, is_broad
from projections.graph.nodes import Ground
from projections.graph.seeker import Seeker
from projections.graph.tree import chain_of
from projections.graph.walk import asked_of_schema
from projections.pacing import Work, ordered
from projections.queries.access_reply import MOST_EXCEPTIONS, Access
from projections.queries.subject_access import SubjectAccess
from projections.questions import Question
from projections.rules.claims import Target
from projections.rules.grounds import Link, RuleReply, chain_to
from projections.rules.matching import Exemption, parts_of
from projections.rules.synonyms import says_me, with_user
from projections.rules.verdicts import SOMEBODY, Asking, Found, Verdict

# The kinds of subject that each broad one cannot stand for.
_OUTSIDE = {
    names.ANYONE: (),
    names.AUTHENTICATED: (names.GUEST_ROLE,),
    names.DEFAULT_ROLE: (names.GUEST_ROLE, "thing:"),
    "user:*": (names.GUEST_ROLE, "thing:"),
    "thing:*": (names.GUEST_ROLE, names.DEFAULT_ROLE, "user:"),
}
_NO_OTHER_TYPE = (names.GUEST_ROLE, names.DEFAULT_ROLE, names.AUTHENTICATED, *names.IDENTITIES, "token:")


def _is_among(subject: str, broad: str) -> bool:
    if broad == names.ANYONE:
        return True
    if broad == names.AUTHENTICATED:
        return subject.startswith((*names.IDENTITIES, names.DEFAULT_ROLE))
    return subject.startswith("user:" if broad == names.DEFAULT_ROLE else broad.removesuffix("*"))


class Rows:
    """Of one subject."""

    def __init__(self, holder: SubjectAccess, links: bool = True) -> None:
        self._holder, self._app, self._now, self._links = holder, holder.app, holder.now, links
        self._shown: dict[int, tuple[object, RuleReply, list[Link]]] = {}
        """By the identity of a ground, which it keeps alive. Many resources inherit from one."""
        self._chains: dict[tuple[object, ...], list[Link]] = {}

    def _access(self, target: Target, verdict: Verdict, asked: list[Question] | None = None) -> Access:
        subject, grounds = self._holder.subject or names.GUEST_ROLE, verdict.grounds
        found = Access(subject, target.action, target.resource, "app", reason_for(grounds), target.is_pattern)
        found.tags, found.ignore_case = target.tags, target.ignore_case
        found.conditional, found.condition = verdict.condition is not None, verdict.condition
        if subject.startswith("token:") and self._holder.names[0] not in (subject, names.ANYONE):
            found.holder = self._holder.names[0]
        if isinstance(grounds, Exemption):
            found.level = grounds.value
        else:
            if not isinstance(grounds, Found):
                found.rule = RuleReply.of(grounds)
                found.chain = chain_to(self._app, self._holder.names, grounds.subject, self._now)
            elif grounds.ground is not None and self._holder.seeker is not None:
                found.rule, found.chain = self._of_ground(self._holder.seeker, grounds.ground)
                if self._links and (grounds.links or grounds.leaves):
                    found.link = self._newest_link(self._holder.seeker, grounds)
            found.level = found.rule.level if found.rule else "acl"
            if found.pattern and (lacking := self._lacking_presence(target)):
                found.needs_presence = lacking
                found.reason += f", but a subscription to all of it also needs presence on {' and '.join(lacking)}"
        if self._app.denies.size or self._app.suspended:
            askings = [self._holder.put(part) for part in asked] if asked else [self._holder.asking(target)]
            on_the_way = grounds.on_the_way if isinstance(grounds, Found) else ()
            self._add_exceptions(found, verdict, [*filter(None, askings), *on_the_way])
        return found

    def row(self, target: Target, verdict: Verdict, asked: list[Question] | None = None) -> Work[Access]:
        """`asked` are the parts of the check that it is about, if it is about one."""
        found = self._access(target, verdict, asked)
        if not (self._holder.many and isinstance(verdict.grounds, Found) and verdict.grounds.excludes):
            return found
        below = Downward(self._app, self._now)
        for question in asked or [it.question for it in filter(None, [self._holder.asking(target)])]:
            below.add_question(asked_of_schema(self._app, question) or question)
        yield from below.finish()
        among = None if is_broad(found.subject) else (yield from callers_among(self._app, self._now, [found.subject]))
        excluded = []
        for subject in (yield from ordered(below.excluded)):
            if subject != found.subject and (_is_among(subject, found.subject) if among is None else subject in among):
                other = SubjectAccess(self._app, subject, self._now, self._holder.context)
                its = other.derived_on(asked) if asked else other.derived(target)
                if its is None or its.condition not in (None, verdict.condition):
                    excluded.append(subject)
                    if len(excluded) > MOST_EXCEPTIONS:
                        break
            yield None
        if excluded and not found.reason.endswith(", with exceptions"):
            found.reason += ", with exceptions"
        found.excluded = tuple(excluded[:MOST_EXCEPTIONS])
        found.more_exceptions |= len(excluded) > MOST_EXCEPTIONS
        return found

    def _of_ground(self, seeker: Seeker, ground: Ground) -> tuple[RuleReply, list[Link]]:
        if (shown := self._shown.get(id(ground))) is None:
            rule = RuleReply.of(ground)
            if (holder := (type(ground), rule.typed, rule.subject)) not in self._chains:
                self._chains[holder] = chain_of(seeker, ground)
            shown = self._shown[id(ground)] = ground, rule, self._chains[holder]
        return shown[1:]

    def _newest_link(self, seeker: Seeker, found: Found) -> RuleReply:
        chains = (link for leaf in found.leaves for link in self._of_ground(seeker, leaf)[1])
        memberships = filter(None, (self._app.members.get((link.group, link.member)) for link in chains))
        others: list[Ground] = [*found.links, *found.leaves, *memberships]
        return RuleReply.of(max(others, key=lambda it: it.position))

    def _add_exceptions(self, found: Access, verdict: Verdict, askings: list[Asking]) -> None:
        """Under a broad subject, these are also the denies and suspensions of any caller among it."""
        denies, suspended = {rule.position: rule for rule in verdict.exceptions}, []
        is_of_other_type = self._holder.seeker is not None and is_wildcard(found.subject)
        outside = _OUTSIDE.get(found.subject, _NO_OTHER_TYPE if is_of_other_type else None)
        if outside is not None and verdict.grounds is not Exemption.UNSUBSCRIBE:
            suspended = list(
                islice((it for it in self._app.suspended if not str(it).startswith(outside)), MOST_EXCEPTIONS + 1)
            )
            for asking in () if self._holder.exemption(found.target) else askings:
                others = self._holder.judge.denies(asking._replace(identity=None), None)
                among = (
                    it
                    for it in others
                    if it.subject not in self._holder.principals and not it.subject.startswith(outside)
                )
                denies.update((rule.position, rule) for rule in islice(among, MOST_EXCEPTIONS + 1))
                if says_me(self._app, asking.question):
                    anybody = Asking(with_user(asking.question, "*"), None, True)
                    among = (
                        it for it in self._holder.judge.denies(anybody, None) if not it.subject.startswith(outside)
                    )
                    denies.update((rule.position, rule) for rule in islice(among, MOST_EXCEPTIONS + 1))
        found.exceptions = tuple(RuleReply.of(denies[position]) for position in sorted(denies)[:MOST_EXCEPTIONS])
        found.suspended = tuple(sorted(map(str, suspended))[:MOST_EXCEPTIONS])
        found.more_exceptions = max(len(denies), len(suspended)) > MOST_EXCEPTIONS
        if denies or suspended:
            found.reason += ", with exceptions"

    def _lacking_presence(self, target: Target) -> tuple[str, ...]:
        settings = self._app.settings
        if not (settings.presence_suffix and settings.trigger) or target.tags:
            return ()
        if (asking := self._holder.asking(target)) is None:
            return ()
        placeholder = f"${{{(asking.identity or '').partition(':')[0]}}}" if self._holder.many else placeholders.CLIENT
        parts = (Asking(part, asking.identity, True) for part in parts_of(self._app, asking.question)[1:])
        return tuple(
            part.question.resource.replace(SOMEBODY, placeholder)
            for part in parts
            if not (
                self._holder.derived_of(part)
                if asked_of_schema(self._app, part.question)
                else self._holder.possible(part)
            )
            or any(self._holder.judge.denies(part, self._holder.bound_by))
        )
