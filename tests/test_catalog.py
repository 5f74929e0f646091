"""The product finds nothing by scanning. These tests do, to show that its lists are whole."""

import importlib
import pkgutil

import pytest

from grantlog.catalog import AGGREGATES, EVENT_TYPES
from grantlog.commands.native import COMMANDS
from grantlog.domain.aggregate import Aggregate
from grantlog.domain.command import Command
from grantlog.domain.event import Event
from projections.views.app_view import LAYOUTS
from projections.views.tables import Table

PACKAGES = ("grantlog", "projections", "hooks", "service")


@pytest.fixture(scope="module", autouse=True)
def every_module():
    for package in PACKAGES:
        for found in pkgutil.walk_packages(importlib.import_module(package).__path__, f"{package}."):
            if not found.name.endswith(".__main__"):
                importlib.import_module(found.name)


def subclasses(base):
    direct = {kind for kind in base.__subclasses__() if kind.__module__.startswith(PACKAGES)}
    return direct.union(*map(subclasses, direct))


def test_every_aggregate_is_in_the_catalog():
    assert {it for it in subclasses(Aggregate) if hasattr(it, "FACT")} == set(AGGREGATES.values())


def test_every_event_is_in_the_catalog_under_a_topic_of_its_own():
    assert {kind for kind in subclasses(Event) if "TOPIC" in vars(kind)} == set(EVENT_TYPES.values())


def test_an_aggregate_names_only_the_events_of_its_own_fact():
    assert [event for kind, it in AGGREGATES.items() for event in it.EVENTS if event.FACT is not kind] == []


def test_every_tagged_command_is_native():
    tagged = {kind for kind in subclasses(Command) if kind.__struct_config__.tag not in (None, kind.__name__)}
    assert tagged == set(COMMANDS.values())


def test_every_layout_of_a_table_is_used():
    assert subclasses(Table) == set(LAYOUTS.values())
