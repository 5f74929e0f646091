"""The service names its parts instead of finding them, so these tests look for any that it has left out."""

import importlib
import pkgutil

import click
import pytest

import service
from service.cli.commands import cli
from service.config import AppSection
from service.feature import Feature
from service.http.routing import Routes
from service.wiring import FEATURES


@pytest.fixture(scope="module")
def everything():
    """What each of the service's modules holds, by its dotted name."""
    modules = [importlib.import_module(each.name) for each in pkgutil.walk_packages(service.__path__, "service.")]
    return {f"{module.__name__}.{name}": value for module in modules for name, value in vars(module).items()}


def of_type(everything, kind):
    found = {name: value for name, value in everything.items() if isinstance(value, kind)}
    assert found
    return found


def test_every_route_table_is_wired_once_and_belongs_to_one_module(everything):
    tables = of_type(everything, Routes)
    wired = [id(table) for table in FEATURES.routes]
    assert [name for name, table in tables.items() if wired.count(id(table)) != 1] == []
    assert len(tables) == len(wired)


def test_every_feature_is_wired(everything):
    features = of_type(everything, Feature)
    missing = [
        (name, field)
        for name, feature in features.items()
        for field, parts in vars(feature).items()
        if any(part not in getattr(FEATURES, field) for part in parts)
    ]
    assert missing == []


def test_every_section_is_wired(everything):
    sections = {kind for kind in of_type(everything, type).values() if AppSection in kind.__mro__[1:]}
    assert sections == set(FEATURES.sections)


def test_every_cli_command_can_be_reached(everything):
    def below(command):
        return [command, *(each for child in getattr(command, "commands", {}).values() for each in below(child))]

    reached = below(cli)
    assert [name for name, command in of_type(everything, click.Command).items() if command not in reached] == []
