"""What Grantlog assumes of eventsourcing beyond its documented interface, and upcasting through it."""

import dataclasses
from datetime import UTC, datetime
from hashlib import sha256
from uuid import UUID

import pytest
from eventsourcing import domain
from eventsourcing.persistence import DatetimeAsISO, JSONTranscoder, Mapper, StoredEvent

from grantlog import records
from grantlog.aggregates.api_key import ApiKey, KeyIssued
from grantlog.catalog import EVENT_TYPES
from grantlog.records import GENESIS, UnknownEvent, seal

NOW = datetime(2030, 1, 2, tzinfo=UTC)
STAMP = {"_type_": "datetime_iso", "_data_": "2030-01-02T00:00:00.000000Z"}


def issued():
    key = ApiKey.restore("k1", None, NOW)
    key.issue("ci", "check")
    [event] = key.collect_events()
    return event


def test_a_restored_aggregate_has_all_that_the_library_gives_a_created_one():
    restored = ApiKey.restore("k1", None, NOW, ApiKey.id_of("demo", "k1"))
    assert vars(restored).keys() - {"key", "_fact", "_unfolded"} == vars(domain.Aggregate()).keys()
    assert (restored.id, restored.version, restored.pending_events) == (ApiKey.id_of("demo", "k1"), 0, [])
    assert restored.created_on == restored.modified_on == NOW


def test_an_aggregate_records_an_event_as_the_library_triggers_one():
    ours, stock = (ApiKey.restore("k1", None, NOW) for _ in range(2))
    for name in "first", "second":
        ours.record(KeyIssued, id="k1", name=name, scope="check")
        stock.trigger_event(KeyIssued, timestamp=NOW, id="k1", name=name, scope="check")
    assert ours.state == stock.state
    triggered = list(map(vars, domain.Aggregate.collect_events(stock)))
    for fields in triggered:
        del fields["originator_id"], fields["originator_version"]  # The store gives these.
    assert list(map(vars, ours.collect_events())) == triggered
    assert vars(ours) == vars(stock)
    with pytest.raises(TypeError, match="scope"):
        ours.record(KeyIssued, id="k1", name="third")


def test_an_id_is_a_digest_of_the_aggregates_name():
    assert ApiKey.id_of("demo", "k1") == UUID(sha256(b'["ApiKey","demo","k1"]').hexdigest()[:32])


def test_an_event_is_frozen_and_compared_by_its_fields():
    event, other = issued(), issued()
    assert event == other
    vars(other)["name"] = "another"
    assert event != other
    with pytest.raises(dataclasses.FrozenInstanceError):
        event.name = "another"
    with pytest.raises(TypeError, match="scope"):
        KeyIssued(id="k1")


def test_no_event_has_a_default_that_only_its_constructor_would_fill_in():
    fields = [field for event in EVENT_TYPES.values() for field in dataclasses.fields(event)]
    assert all(field.default is field.default_factory is dataclasses.MISSING for field in fields)


@pytest.mark.parametrize("more", [{"transaction": 1}, {}, {"a": {"timestamp": STAMP, "z": 1}, "transaction": 1}])
def test_an_event_is_stored_as_the_mapper_stores_it_and_hashed_as_it_is_published(more):
    vars(event := issued()).update(more, app="demo")
    record = seal(event, GENESIS).record
    vars(event).update(originator_id=event.originator_id, originator_version=1)
    assert record.state == records._mapper.to_stored_event(event).state
    public = record.cloudevent()
    assert record.hash == records.chain_hash(GENESIS, public["type"], public["time"], public["data"])


def test_a_record_reads_as_the_librarys_mapper_reads_it():
    event = issued()
    record = seal(event, GENESIS).record
    transcoder = JSONTranscoder()
    transcoder.register(DatetimeAsISO())
    stock = Mapper(transcoder).to_domain_event(StoredEvent(event.originator_id, 0, record.type, record.state))
    assert stock == event and event.timestamp == NOW
    assert type(record.event()) is KeyIssued
    assert vars(record.event()) | {"originator_id": event.originator_id, "originator_version": 0} == vars(stock)


@pytest.mark.parametrize(("stored", "name"), [(1, "ci+2+3"), (2, "ci+3"), (3, "ci")])
def test_an_earlier_version_is_upcast_step_by_step(monkeypatch, stored, name):
    monkeypatch.setattr(KeyIssued, "class_version", stored, raising=False)
    record = seal(issued(), GENESIS).record
    monkeypatch.setattr(KeyIssued, "class_version", 3)
    monkeypatch.setattr(KeyIssued, "upcast_v1_v2", lambda it: it.update(name=it["name"] + "+2"), raising=False)
    monkeypatch.setattr(KeyIssued, "upcast_v2_v3", lambda it: it.update(name=it["name"] + "+3"), raising=False)
    event = record.event()
    assert (type(event), event.name, event.timestamp) == (KeyIssued, name, NOW)


def test_a_later_version_is_not_read(monkeypatch):
    with monkeypatch.context() as later:
        later.setattr(KeyIssued, "class_version", 2, raising=False)
        record = seal(issued(), GENESIS).record
    with pytest.raises(UnknownEvent, match="version 2"):
        record.event()
