"""Names that were probably meant, where a command found nothing under the one that it was given."""

from collections.abc import Iterable, Iterator

from grantlog import names
from grantlog.aggregates.ownership import Owner
from grantlog.aggregates.token import IssuedToken
from grantlog.doubts.doubt import Doubt, quoted
from grantlog.doubts.likeness import alike, nearest, skeleton, visible
from grantlog.schema.forms import members_of
from grantlog.storage.vault import digest_id
from projections.views.app_view import AppView
from projections.views.grants import R
from projections.warnings.search import Search


def near(field: str, what: str, meant: str) -> Doubt:
    return Doubt("near_spelling", field, f"{what}; did you mean {quoted(meant)}?")


def of_unknown_subject(search: Search, subject: str) -> Iterator[Doubt]:
    """For a command about a subject that found nothing to end."""
    app = search.app
    registered = [each.subject for each in app.subjects.find("folded", names.fold(_tidy(subject)))]
    if subject in registered:
        return
    for other in (*registered, *respellings(subject)):
        if is_known(app, other) or app.denies.has_holder(other):
            yield near("subject", "nothing was found under this name", other)
            return


def is_known(app: AppView, subject: str) -> bool:
    """Whether anything but a deny or a suspension names it. It copies no index."""
    facts = (
        *(app.members.indexed(field, subject) for field in ("member", "group")),
        *(app.facts(Owner).indexed(field, subject) for field in ("subject", "owner")),
        app.facts(IssuedToken).indexed("holder", subject),
    )
    in_tuples = app.tuples.names(subject) or app.tuples.names(members_of(subject))
    ruled = in_tuples or app.grants.has_holder(subject) or app.entries.has_holder(subject)
    return ruled or app.subjects.get(subject) is not None or any(True for found in facts for _ in found)


def near_grants(search: Search, subject: str, resource: str, tags: tuple[str, ...] | None) -> Iterator[Doubt]:
    """Likely spellings are looked up first, so that they are found in an app of any size."""
    what = "no such grant is held"
    if subject.startswith("token:") and search.app.tokens.get(digest_id(subject.removeprefix("token:"))):
        yield Doubt("near_spelling", "subject", "this is a token's value; a rule names a token by its ID")
    elif other := next((it for it in respellings(resource) if search.grant(subject, it, tags)), None):
        yield near("resource", what, other)
    elif other := next((it for it in respellings(subject) if search.grant(it, resource, tags)), None):
        yield near("subject", what, other)
    elif rule := near_resource(search.grants_of(subject), resource, tags):
        if rule.resource != resource:
            yield near("resource", what, rule.resource)
        else:
            held = f"the tags {', '.join(map(quoted, rule.tags))}" if rule.tags else "no tags"
            yield Doubt("near_spelling", "tags", f"{what}; did you mean the one with {held}?")
    elif other := nearest(subject, (rule.subject for rule in search.grants_on(resource, tags))):
        yield near("subject", what, other)


def near_resource(held: Iterable[R], resource: str, tags: tuple[str, ...] | None) -> R | None:
    wanted, wanted_tags = skeleton(resource), skeleton(",".join(tags or ()))
    for rule in held:
        if rule.resource != resource:
            if alike(wanted, skeleton(rule.resource)) or rule.resource.partition(":")[2] == resource:
                return rule
        elif not rule.tags or alike(wanted_tags, skeleton(",".join(rule.tags))) or set(tags or ()) < set(rule.tags):
            return rule
    return None


def _tidy(name: str) -> str:
    kind, colon, rest = (name if name.isascii() else visible(name)).partition(":")
    return kind.lower() + colon + rest.strip()


def respellings(name: str) -> list[str]:
    tidy = _tidy(name)
    kind, colon, rest = tidy.partition(":")
    spellings = [tidy, tidy.lower(), kind + colon + rest.capitalize(), f"{tidy} ", f"{tidy}/", tidy.rstrip("/")]
    for kinds in (names.IDENTITIES, names.CONTAINERS):
        if tidy.startswith(kinds):
            spellings += (other + rest for other in kinds)
    if rest == "*":
        spellings.append(kind)
    return [each for each in dict.fromkeys(spellings) if each != name]
