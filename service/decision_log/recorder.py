"""Counts and records each decision. Nothing here waits, and nothing here can refuse a check."""

import logging
import math
from collections import ChainMap, Counter
from collections.abc import Callable, Hashable, Sequence
from typing import Any

import msgspec

from grantlog.conditions.values import Meter, Unreadable
from projections.decision_log.causes import NO_RULE, Grounds, Verdict, grounds_of
from projections.decision_log.row import LOGIN, Via
from projections.questions import Context, Question
from projections.views.all_apps import Views
from projections.views.app_view import AppView
from service.decision_log.lane import BURST, PER_SECOND, Entry, Lane, Particulars

BUFFER_BYTES = 64 * 1024 * 1024
CONTEXT_BYTES = 2_048
CONTEXT_VALUES = 64

_ENTRY_BYTES = 700
"""What an entry takes in memory, but for its texts."""
_VALUE_BYTES = 150
_SCALARS = frozenset({int, bool, float, type(None)})
_encode = msgspec.json.Encoder().encode

log = logging.getLogger(__name__)


class Recorder:
    """A node's is `node.decisions`. Call it right after `decide`, with no await in between."""

    def __init__(self, views: Views, now: Callable[[], float]) -> None:
        self.allowed = self.denied = 0
        self.limit = BUFFER_BYTES
        self.held = 0
        """The bytes of all that has not been written."""
        self.on_crowded: Callable[[], None] = lambda: None
        """Called when it is worth writing before the window is over."""
        self._views, self._now = views, now
        self._lanes: dict[Hashable, Lane] = {}
        self._taken: Counter[str] = Counter()
        """By app, the bytes that have left the lanes and are not yet written."""
        self._spent: dict[Hashable, tuple[float, float]] = {}
        """For the lanes that lack some of their room: how much was left, and when."""
        self._open_bytes = 0

    def note(
        self,
        app: AppView,
        question: Question,
        verdict: Verdict,
        now: float,
        via: Via = "api",
        client: str | None = None,
        filtered: bool = False,
        repeatable: bool = True,
        otherwise: str = NO_RULE,
        position: int | None = None,
    ) -> None:
        """What `decide` has just said. The client is the context's `client_id` unless one is given.

        `otherwise` is the cause of a denial for which the view shows no better one. `position` is that of the
        verdict, if the view may have moved on since.
        """
        recorded = app.settings.decisions
        if verdict is None:
            self.denied += 1
            if recorded == "off":
                return
        else:
            self.allowed += 1
            if recorded != "all":
                return
        lane = self._lanes.get((app.id, via)) or self._open(app, via)
        if lane.is_shut and recorded != "all":
            lane.thinned += 1
        else:
            self._keep(lane, app, question, verdict, now, position, client, filtered, repeatable, otherwise)

    def note_all(
        self, app: AppView, questions: Sequence[Question], verdicts: Sequence[Verdict], now: float, position: int
    ) -> None:
        """`note` for a batch of the native API."""
        recorded = app.settings.decisions
        denials = [question for question, verdict in zip(questions, verdicts, strict=True) if verdict is None]
        self.denied += len(denials)
        self.allowed += len(verdicts) - len(denials)
        if recorded == "off" or not (denials or recorded == "all"):
            return
        lane = self._lanes.get((app.id, "api")) or self._open(app, "api")
        if recorded == "all":
            for question, verdict in zip(questions, verdicts, strict=True):
                self._keep(lane, app, question, verdict, now, position)
            return
        for index, question in enumerate(denials):
            if lane.is_shut:
                lane.thinned += len(denials) - index
                return
            self._keep(lane, app, question, None, now, position)

    def refused(
        self,
        app: AppView,
        via: Via,
        grounds: Grounds,
        action: str = LOGIN,
        resource: str | None = None,
        client: str | None = None,
        token_id: str | None = None,
    ) -> None:
        """A refusal that did not come from `decide`. Without a resource it is a failed login, which is no check."""
        self.denied += resource is not None
        if (recorded := app.settings.decisions) == "off":
            return
        key = app.id, via, LOGIN if resource is None else ""
        lane = self._lanes.get(key) or self._open(app, via, key)
        if lane.is_shut and recorded != "all":
            lane.thinned += 1
        else:
            question = Question(grounds[0], token_id, action, "", "", resource or "")
            self._keep(lane, app, question, None, self._now(), None, client, False, False, grounds[1], grounds)

    def take(self) -> list[Lane]:
        """End the window. The lanes' bytes count until they are `released`."""
        lanes, self._lanes, self._open_bytes, now = self._lanes, {}, 0, self._now()
        self._spent = {key: it for key, it in self._spent.items() if _refilled(*it, now) < BURST}
        for key, lane in lanes.items():
            self._taken[lane.app] += lane.bytes
            lane.known.clear()
            lane.rows_of.clear()
            if lane.room < BURST:
                self._spent[key] = max(lane.room, 0), now
        return list(lanes.values())

    def released(self, app: str, size: int) -> None:
        self.held -= size
        self._taken[app] -= size

    def _open(self, app: AppView, via: Via, key: Hashable = None) -> Lane:
        key = key or (app.id, via)
        lane = self._lanes[key] = Lane(app.id, via, _refilled(*self._spent.get(key, (BURST, math.inf)), self._now()))
        return lane

    def _keep(
        self,
        lane: Lane,
        app: AppView,
        question: Question,
        verdict: Verdict,
        now: float,
        position: int | None,
        client: str | None = None,
        filtered: bool = False,
        repeatable: bool = True,
        otherwise: str = NO_RULE,
        grounds: Grounds | None = None,
    ) -> None:
        named, action, resource, allowed = question.subject, question.action, question.resource, verdict is not None
        key: tuple[object, ...] = named, action, resource, allowed
        size, particulars, is_flagged = _ENTRY_BYTES, None, question.dotted or question.literal
        if question.context is not None:
            if client is None and type(given := question.context.get("client_id")) is str:
                client = given
            try:
                context, shown, size = _bounded(question.context)
            except Exception:
                _note_failure(lane, allowed)
                return
            particulars = Particulars(msgspec.structs.replace(question, context=None), context, filtered, repeatable)
            key += (shown,)
        elif question.token_id or question.also or question.objection or is_flagged or filtered or not repeatable:
            particulars = Particulars(question, None, filtered, repeatable)
        if particulars is not None or client is not None or otherwise != NO_RULE:
            key += question.token_id, question.also, question.objection, client, filtered, repeatable, otherwise
        earlier = lane.known.get(key)
        if earlier is None:
            if app.settings.decisions != "all" and not lane.admits(named or question.token_id, client):
                lane.thinned += 1
                return
        elif earlier.app_position == app.position:
            earlier.count += 1
            return
        # Now, because the view that gave the verdict is gone by the time of the flush.
        try:
            subject, cause, rule = grounds or grounds_of(app, question, verdict, now, filtered)
        except Exception:
            _note_failure(lane, allowed)
            return
        if cause == NO_RULE:
            cause = otherwise
        if earlier is not None and (earlier.subject, earlier.cause, earlier.rule) == (subject, cause, rule):
            earlier.count += 1
            earlier.app_position = app.position
            return
        if particulars is None and subject != named:
            particulars = Particulars(question)
        texts = f"{named or ''}{action}{resource}{client or ''}"
        size += len(texts) * (2 if texts.isascii() else 8)
        if question.jwt is not None:
            size += 2 * len(question.jwt.encoded_claims)
        if self.held + size > self.limit // 2 and not self._has_room(lane, size):
            lane.overflowed[allowed] += 1
            return
        if position is None:
            position = self._views.position if self._views.apps[app.id].position == app.position else app.position
        entry = lane.known[key] = Entry(
            app.id, now, subject, action, resource or None, allowed, cause, lane.via, client or None, 1, position, rule
        )
        entry.app_position, entry.particulars = app.position, particulars
        lane.entries.append(entry)
        lane.bytes += size
        self.held += size
        self._open_bytes += size
        if self._open_bytes > self.limit // 8:
            self.on_crowded()

    def _has_room(self, lane: Lane, size: int) -> bool:
        """The buffer's second half is kept for apps that hold little of it."""
        return self.held + size <= self.limit and self._taken[lane.app] + lane.bytes <= self.limit // 32


def _note_failure(lane: Lane, allowed: bool) -> None:
    """The answer stands, and the row is missed. Only a window's first is logged."""
    if not any(lane.failed):
        log.exception("a decision could not be recorded")
    lane.failed[allowed] += 1


def _refilled(room: float, then: float, now: float) -> float:
    return min(room + max(now - then, 0) * PER_SECOND, BURST)


def _bounded(context: Context) -> tuple[dict[str, Any] | bool, bytes, int]:
    """A copy or False, its JSON, and the size of an entry with both. A huge context costs no more than a small one."""
    if type(context) is dict and len(context) <= CONTEXT_VALUES:
        length = 0
        for name, value in context.items():
            if type(value) is str:
                length += len(value)
            elif type(value) not in _SCALARS:
                break
            length += len(name)
        else:
            if length <= CONTEXT_BYTES:
                try:
                    shown = _encode(context)
                except UnicodeEncodeError:
                    return False, b"", _ENTRY_BYTES
                return context, shown, _ENTRY_BYTES + 3 * len(shown) + _VALUE_BYTES * len(context)
    if isinstance(context, ChainMap) and any(len(each) > CONTEXT_VALUES for each in context.maps):
        return False, b"", _ENTRY_BYTES
    meter = Meter(CONTEXT_BYTES, CONTEXT_VALUES)
    try:
        shown = _encode(copy := meter.copy(context))
    except Unreadable:
        return False, b"", _ENTRY_BYTES
    return copy, shown, _ENTRY_BYTES + 3 * len(shown) + _VALUE_BYTES * meter.values
