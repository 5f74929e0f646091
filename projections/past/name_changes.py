"""Finds the events after which a subject's or resource's name may be someone else's."""

from collections.abc import Iterable, Iterator, Sequence

from grantlog.aggregates.entry import TuplePut
from grantlog.aggregates.resource import CreatedResource, ResourceCreated, ResourceDeleted
from grantlog.aggregates.subject import Registration, SubjectDeleted, SubjectRegistered
from grantlog.domain.event import Event
from grantlog.names.scoped_topics import scope_of
from grantlog.storage.store import SELECT_RECORDS, Store
from projections.pacing import chunks
from projections.views.places import Place

DELETIONS = (SubjectDeleted, ResourceDeleted)
CREATIONS = (SubjectRegistered, ResourceCreated)

Span = tuple[int, int]
"""The positions above the first, up to the second."""

_PROBES = 500
_IN_SPAN = f"{SELECT_RECORDS} WHERE app = $1 AND notification_id > span.after AND notification_id <= span.until"
# Each range of one value keeps its column in the ORDER BY, so that only the index meant for it gives the order.
_FIRST_USES = f"""
    SELECT found.* FROM unnest($2::text[]) AS name, LATERAL (
        SELECT probed.* FROM unnest($3::bigint[], $4::bigint[]) AS span (after, until), LATERAL (
            ({_IN_SPAN} AND subject = name AND broad >= true ORDER BY broad, notification_id LIMIT 1) UNION ALL
            ({_IN_SPAN} AND subject = name AND broad <= false ORDER BY broad, notification_id LIMIT 1) UNION ALL
            ({_IN_SPAN} AND resource BETWEEN name AND name ORDER BY resource, notification_id LIMIT 1)
        ) AS probed ORDER BY notification_id LIMIT 1
    ) AS found ORDER BY notification_id
"""


def names_in(event: Event) -> Iterator[Place]:
    """Every name that an event uses. A group or a token's holder may stand where a resource does.

    The end of a deny, a suspension or a rule that excludes may follow the deletion that causes it, and is no new use.
    """
    cause = getattr(event, "cause", None)
    if cause is not None and (event.FACT.RESTRICTS or cause in (SubjectDeleted.TOPIC, ResourceDeleted.TOPIC)):
        return
    subject, resource = event.about
    if subject is not None:
        yield Registration, subject
    if isinstance(event, TuplePut):
        yield from ((kind, event.subject.partition("#")[0]) for kind in (Registration, CreatedResource))
    if resource is not None:
        yield from ((Registration, resource), (CreatedResource, resource))
        if scope := scope_of(resource):
            yield Registration, scope


async def first_uses(store: Store, app: str, names: Iterable[Place], spans: Sequence[Span]) -> list[Event]:
    """For each name, the first event within the spans that is filed under it."""
    spans = [span for span in spans if span[0] < span[1]]
    found: list[Event] = []
    for chunk in chunks((name for _, name in names) if spans else (), max(_PROBES // (len(spans) or 1), 1)):
        found += [it.event() for it in await store.select(_FIRST_USES, app, chunk, *zip(*spans, strict=True))]
    return found
