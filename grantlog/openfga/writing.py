"""OpenFGA's `write`: tuples to add and to delete, all or nothing."""

from typing import Literal

import msgspec

from grantlog import limits as core_limits
from grantlog import names
from grantlog.aggregates.entry import AclEntry, EntryRule
from grantlog.aggregates.membership import Member, Membership
from grantlog.commands.entries import EntryCondition, PutEntry
from grantlog.domain.refusals import Conflict
from grantlog.domain.transaction import Transaction
from grantlog.openfga import limits
from grantlog.openfga.keys import Key, Tuple, admitted_terms, within
from grantlog.openfga.refusals import EmptyWrite, RepeatedTuple, TooMany, WriteFailed
from grantlog.openfga.tuples import Stored, condition_of, stored_as
from grantlog.schema.outline import Outline

_Otherwise = Literal["", "error", "ignore"] | None


class Writes(msgspec.Struct):
    tuple_keys: list[Tuple] | None = None
    on_duplicate: _Otherwise = None


class Deletes(msgspec.Struct):
    tuple_keys: list[Key] | None = None
    on_missing: _Otherwise = None


def write(tx: Transaction, schema: Outline, writes: Writes, deletes: Deletes) -> None:
    """What is deleted is not judged by the model, so that a tuple which it no longer admits can go."""
    added = {f"writes.tuple_keys[{index}]": it for index, it in enumerate(_bounded(writes, deletes))}
    deleted = {f"deletes.tuple_keys[{index}]": it for index, it in enumerate(deletes.tuple_keys or ())}
    terms, seen = {}, set()
    for path, key in (deleted | added).items():
        with within(path):
            if isinstance(key, Tuple):
                terms[path] = admitted_terms(schema, key)
            for field in Key.__struct_fields__:
                names.text(getattr(key, field), field, core_limits.TYPED_SUBJECT_BYTES)
        if key.entry_key in seen:
            raise RepeatedTuple(path, "is in this request twice")
        seen.add(key.entry_key)
    for path, key in deleted.items():
        _delete(tx, path, key, deletes.on_missing == "ignore")
    for path, given in added.items():
        _add(tx, schema, path, given, terms[path], writes.on_duplicate == "ignore")


def _bounded(writes: Writes, deletes: Deletes) -> list[Tuple]:
    count = len(writes.tuple_keys or ()) + len(deletes.tuple_keys or ())
    if not count:
        raise EmptyWrite("writes", "give at least one tuple to write or to delete")
    if count > limits.WRITES:
        raise TooMany("writes", f"one request writes and deletes at most {limits.WRITES} tuples")
    return writes.tuple_keys or []


def _delete(tx: Transaction, path: str, key: Key, may_be_missing: bool) -> None:
    found = stored_as(tx, key.entry_key, tx.now)
    if not found and not may_be_missing:
        raise WriteFailed(path, "cannot delete a tuple which does not exist")
    for fact in found:
        if isinstance(fact, Member):
            with tx.change(Membership, fact.key) as membership:
                membership.remove()
        elif fact.protected:
            raise WriteFailed(path, "is an owner's entry, which cannot be removed")
        else:
            with tx.change(AclEntry, fact.key) as entry:
                entry.remove()


def _add(tx: Transaction, schema: Outline, path: str, given: Tuple, terms: str, may_exist: bool) -> None:
    if found := stored_as(tx, given.entry_key, tx.now):
        if not may_exist:
            raise WriteFailed(path, "cannot write a tuple which already exists")
        if not all(_has_terms(it, terms) for it in found):
            raise Conflict("already exists with another condition, or with a deadline", field=path)
        return
    condition = None if given.condition is None else EntryCondition(given.condition.name, given.condition.context)
    with within(path):
        PutEntry(*given.entry_key, condition=condition).execute(tx, schema)


def _has_terms(fact: Stored, terms: str) -> bool:
    held = fact.terms if isinstance(fact, EntryRule) else None
    return fact.expires_at is None and condition_of(held) == condition_of(terms)
