"""Loads every module of a package, so that adding an aggregate, a command or a route is adding a file."""

import importlib
import pkgutil
from types import ModuleType


def modules_of(package: str) -> list[ModuleType]:
    """The package's direct modules and subpackages, in name order."""
    names = sorted(found.name for found in pkgutil.iter_modules(importlib.import_module(package).__path__))
    return [importlib.import_module(f"{package}.{name}") for name in names if not name.startswith("_")]
