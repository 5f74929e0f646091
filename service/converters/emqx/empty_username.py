"""To EMQX an empty username is a name like any other. It sends Grantlog the same for that as for none."""

from collections.abc import Iterator, Sequence
from dataclasses import replace

from grantlog import names
from service.converters.conversion import Loss
from service.converters.mqtt import filters
from service.converters.mqtt.clauses import Clause
from service.converters.mqtt.formulas import given
from service.converters.mqtt.sheet import Sheet

SUBJECT = "user:"
"""Stands for that name in a deny, until `bound` replaces it."""

_REASON = "Grantlog cannot tell an empty username from none, so what it denies the first it denies both"


def bound(clauses: Sequence[Clause], sheet: Sheet) -> Iterator[Clause]:
    """The clauses, in which what is denied to the empty username is denied to `role:guest`."""
    open_to_guests = [
        (at, it) for at, it in enumerate(clauses) if it.allows and it.subject in (names.ANYONE, names.GUEST_ROLE)
    ]
    for at, clause in enumerate(clauses):
        if clause.subject != SUBJECT:
            yield clause
        if clause.allows or (deny := _for_guests(clause)) is None:
            continue
        later = (it for place, it in open_to_guests if place > at and it.action == deny.action)
        if any(filters.may_overlap(deny.filter, it.filter) for it in later):
            sheet.losses.append(Loss(deny.line, _REASON))
            yield deny


def _for_guests(deny: Clause) -> Clause | None:
    """None unless it refuses the empty username something that it does not refuse a client with none."""
    if deny.subject not in (SUBJECT, names.ANYONE, names.AUTHENTICATED):
        return None
    when, filter = given(SUBJECT, deny.when), filters.for_subject(deny.filter, SUBJECT)
    is_bound = deny.subject == names.ANYONE and when == given(names.GUEST_ROLE, deny.when)
    if when is False or is_bound or filter == ("",):
        return None
    return replace(deny, subject=names.GUEST_ROLE, filter=filter, when=when)
