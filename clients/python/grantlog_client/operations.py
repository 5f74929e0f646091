"""The API's requests, and how their replies are read. Nothing here does I/O, so both clients share it."""

import json
import uuid
from collections.abc import Callable, Generator, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from datetime import datetime
from typing import Any, Generic, Literal, TypeAlias, TypeVar

from grantlog_client.answers import Check, Context, Explanation, Failure, Filter, Outcome, exactly
from grantlog_client.commands import Command
from grantlog_client.errors import Refused

T = TypeVar("T")

BATCH = 1_000
_BATCH_BYTES = 1024 * 1024
_FILTER_STARTS = 3

ListingName = Literal[
    "grants",
    "denies",
    "suspensions",
    "acl",
    "members",
    "groups",
    "owners",
    "resources",
    "subjects",
    "tokens",
    "refresh-tokens",
    "keys",
    "who-can",
    "what-can",
]
_ITEMS = {"acl": "entries", "refresh-tokens": "refresh_tokens", "who-can": "access", "what-can": "access"}

Parameter: TypeAlias = str | int | bool | datetime | Context


@dataclass(frozen=True)
class Request(Generic[T]):
    """A POST if it has a body. `read` raises for a reply of the wrong shape, which counts as the node's failure."""

    route: str
    read: Callable[[Any], T]
    body: bytes | None = field(default=None, repr=False)
    query: Mapping[str, str] | None = None
    idempotency_key: str | None = None


Operation: TypeAlias = Generator[Request[Any], Any, T]
"""It is sent what each of its requests has read, or thrown the refusal."""


def _plain(value: object) -> object:
    if isinstance(value, datetime):
        return _time(value)
    if isinstance(value, Mapping):
        return dict(value)
    raise TypeError(f"a {type(value).__name__} cannot be sent as JSON")


def _time(time: datetime) -> str:
    if time.utcoffset() is None:
        raise ValueError("a time needs a time zone")
    return time.isoformat()


_encode = json.JSONEncoder(separators=(",", ":"), allow_nan=False, default=_plain).encode


def _body(**fields: object) -> bytes:
    return _encode({name: value for name, value in fields.items() if value is not None}).encode()


def encoded(check: Check, **more: object) -> bytes:
    """Raises `TypeError` or `ValueError` for a context that is not JSON."""
    asked = {"subject": check.subject, "action": check.action, "resource": check.resource}
    return _body(**asked, token=check.token, context=check.context, **more)


def _allowed(answer: Any) -> bool:
    return exactly(bool, answer["allowed"])


def one_check(check: bytes) -> Request[bool]:
    return Request("check", _allowed, check)


def batch(checks: Sequence[bytes]) -> Request[list[bool]]:
    def read(reply: Any) -> list[bool]:
        return [_allowed(answer) for answer, _ in zip(reply["results"], checks, strict=True)]

    return Request("checks", read, b'{"checks":[%b]}' % b",".join(checks))


def fitting(checks: Iterable[bytes]) -> int:
    """How many of the first ones go into a batch: at least one."""
    count = size = 0
    for check in checks:
        size += len(check)
        if count == BATCH or (count and size > _BATCH_BYTES):
            break
        count += 1
    return count


def check_all(checks: Iterable[Check]) -> Operation[list[bool]]:
    every, answers = list(map(encoded, checks)), list[bool]()
    while some := every[len(answers) : len(answers) + BATCH]:
        try:
            answers += yield batch(some[: fitting(some)])
        except Refused as refusal:
            if refusal.index is not None:
                refusal.index += len(answers)
            raise
    return answers


def keep(
    subject: str | None,
    action: str,
    rows: Iterable[T],
    name: Callable[[T], str],
    token: str | None,
    context: Context | None,
) -> Operation[list[T]]:
    every = list(rows)
    answers = yield from check_all(Check(subject, action, name(row), token=token, context=context) for row in every)
    return [row for row, allowed in zip(every, answers, strict=True) if allowed]


def explain(check: Check, at: int | datetime | None) -> Request[Explanation]:
    def read(reply: Any) -> Explanation:
        return Explanation(_allowed(reply), reply["explanation"]["reason"], reply["position"], reply["explanation"])

    return Request("check", read, encoded(check, explain=True, at=at))


def filter_of(
    subject: str | None, action: str, kind: str, token: str | None, context: Context | None
) -> Operation[Filter]:
    def read(reply: Any) -> tuple[Filter, str | None]:
        allows, following = reply["allows"], reply["next"]
        if allows not in (("all", "all_except", "only", "conditional") if following is None else ("incomplete",)):
            raise ValueError("an unknown kind of filter")
        only, excepted = (frozenset(map(id_of, exactly(list, reply[name]))) for name in ("resources", "except"))
        return Filter(allows, only, excepted, reply["position"], kind), following

    def id_of(resource: object) -> str:
        return exactly(str, resource).removeprefix(f"{kind}:")

    asked = {"subject": subject, "action": action, "type": kind, "token": token, "context": context}
    pages: list[Filter] = []
    cursor, starts = None, 1
    while not pages or cursor is not None:
        try:
            page, cursor = yield Request("filter", read, _body(**asked, limit=BATCH, cursor=cursor))
        except Refused as refusal:
            if refusal.code != "filter_changed":
                raise
            if starts == _FILTER_STARTS:  # Checks are not held up by changes.
                return Filter("conditional", frozenset(), frozenset(), pages[-1].position, kind)
            pages, cursor, starts = [], None, starts + 1
        else:
            pages.append(page)
    if (last := pages[-1]).allows == "conditional":
        return last
    only, excepted = (it for each in pages for it in each.only), (it for each in pages for it in each.excepted)
    return Filter(last.allows, frozenset(only), frozenset(excepted), pages[0].position, kind)


def run(
    commands: Sequence[Command],
    reason: str | None,
    on_behalf_of: str | None,
    atomic: bool,
    dry_run: bool,
    idempotency_key: str | None,
) -> Request[Outcome]:
    def read(reply: Any) -> Outcome:
        failed = {it["index"]: Failure(it["code"], it["detail"], it["field"]) for it in reply.get("failed", ())}
        if atomic:
            results = exactly(list, reply["results"])
        else:
            succeeded = {it["index"]: it["result"] for it in reply["succeeded"]}
            results = [{} if index in failed else succeeded[index] for index in range(len(commands))]
        return Outcome(exactly(int, reply["position"]), results, failed, reply.get("diff"), reply.get("simulation"))

    if idempotency_key is not None and not is_header_value(idempotency_key):
        raise ValueError("an idempotency key is printable ASCII, and not empty")
    body = _body(commands=commands, reason=reason, on_behalf_of=on_behalf_of, atomic=atomic, dry_run=dry_run)
    return Request("commands", read, body, idempotency_key=None if dry_run else idempotency_key or str(uuid.uuid4()))


def is_header_value(text: str) -> bool:
    return text.isascii() and text.isprintable() and text == text.strip() != ""


class Pages:
    """Of a listing. Iterate over it for requests, and send each before you take the next."""

    def __init__(self, name: ListingName, filters: Mapping[str, Parameter]) -> None:
        self._name = name
        self._query: dict[str, str] | None = {"limit": str(BATCH)} | {k: _parameter(v) for k, v in filters.items()}

    def __iter__(self) -> Iterator[Request[list[dict[str, Any]]]]:
        while self._query is not None:
            yield Request(self._name, self._read, query=self._query)

    def _read(self, reply: Any) -> list[dict[str, Any]]:
        items = exactly(list, reply[_ITEMS.get(self._name, self._name)])
        self._query = None if reply["next"] is None else {**(self._query or {}), "cursor": reply["next"]}
        return items


def _parameter(value: Parameter) -> str:
    if value is None:  # To leave the filter out would list more than was meant.
        raise TypeError("a filter cannot be None")
    return value if isinstance(value, str) else _time(value) if isinstance(value, datetime) else _encode(value)
