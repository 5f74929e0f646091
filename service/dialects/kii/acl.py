"""Reading and changing a topic's ACL."""

from aiohttp import web

from grantlog import names
from grantlog.aggregates.entry import EntryKey, EntryNotFound
from grantlog.commands.entries import PutEntry, RemoveEntry
from grantlog.domain.refusals import Invalid
from grantlog.domain.transaction import Transaction
from service.dialects.kii import directory
from service.dialects.kii.call import KiiCall, KiiRoutes
from service.dialects.kii.replies import done, reply
from service.dialects.kii.topics import in_every_scope, managed

routes = KiiRoutes()

_ACTIONS = {"SUBSCRIBE_TO_TOPIC": "subscribe", "SEND_MESSAGE_TO_TOPIC": "publish"}
_KINDS = {"UserID": "user", "GroupID": "group", "ThingID": "thing"}
_BROAD = {"user:ANY_AUTHENTICATED_USER": names.AUTHENTICATED, "user:ANONYMOUS_USER": names.ANYONE}
_BROAD_AS_USERS = {subject: user for user, subject in _BROAD.items()}
_ENTRY = in_every_scope("/{topic}/acl/{verb}/{subject}")


def _action(call: KiiCall) -> str:
    if (action := _ACTIONS.get(call.part("verb"))) is None:
        raise Invalid("verb", f"must be {' or '.join(_ACTIONS)}")
    return action


def _entry(call: KiiCall) -> EntryKey:
    resource, action = managed(call), _action(call)
    kind, _, subject_id = call.part("subject").partition(":")
    if kind not in _KINDS:
        raise Invalid("subject", "must be UserID:ID, GroupID:ID or ThingID:ID")
    subject = names.subject(f"{_KINDS[kind]}:{subject_id}")
    return resource, action, _BROAD.get(subject, subject)


def _describe(subject: str) -> dict[str, str] | None:
    """None for what Kii cannot name: a role, a token, or a user who would be read as everybody."""
    kind, _, subject_id = _BROAD_AS_USERS.get(subject, subject).partition(":")
    return {f"{kind}ID": subject_id} if kind in _KINDS.values() and subject not in _BROAD else None


def _subjects(call: KiiCall, resource: str, action: str) -> list[dict[str, str]]:
    live = (entry for entry in call.app.entries.find("resource", resource) if entry.is_live(call.now))
    entries = sorted(live, key=lambda entry: entry.position)
    return list(filter(None, (_describe(entry.subject) for entry in entries if entry.action == action)))


def _is_listed(call: KiiCall, key: EntryKey) -> bool:
    return (entry := call.app.entries.get(key)) is not None and entry.is_live(call.now)


def _require_entry_or_subject(call: KiiCall, key: EntryKey) -> None:
    if not _is_listed(call, key) and key[2] not in _BROAD_AS_USERS:
        directory.known(call, key[2])


@routes.route("GET", *in_every_scope("/{topic}/acl"))
async def read_all(call: KiiCall) -> web.Response:
    resource = managed(call)
    return reply({verb: _subjects(call, resource, action) for verb, action in _ACTIONS.items()}, "ACLRetrievalResponse")


@routes.route("GET", *in_every_scope("/{topic}/acl/{verb}"))
async def read_verb(call: KiiCall) -> web.Response:
    return reply(_subjects(call, managed(call), _action(call)), "ACLVerbRetrievalResponse")


@routes.route("GET", *_ENTRY)
async def read_entry(call: KiiCall) -> web.Response:
    _require_entry_or_subject(call, key := _entry(call))
    if not _is_listed(call, key):
        raise EntryNotFound("the ACL has no such entry")
    return reply(_describe(key[2]), "ACLSubjectRetrievalResponse")


@routes.route("PUT", *_ENTRY)
async def put_entry(call: KiiCall) -> web.Response:
    def work(tx: Transaction) -> None:
        _require_entry_or_subject(call, key := _entry(call))
        PutEntry(*key).execute(tx)

    await call.submit(work)
    return done()


@routes.route("DELETE", *_ENTRY)
async def remove_entry(call: KiiCall) -> web.Response:
    await call.submit(lambda tx: RemoveEntry(*_entry(call)).execute(tx))
    return done()
