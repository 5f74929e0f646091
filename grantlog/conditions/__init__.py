"""Conditions on rules, written in CEL. docs/modelling/conditions.md describes the language."""

from grantlog.conditions.compiler import compile_condition, condition_of
from grantlog.conditions.condition import Condition, Failure, Party
from grantlog.conditions.stored import from_stored, to_stored
from grantlog.conditions.values import valid_context

__all__ = [
    "Condition",
    "Failure",
    "Party",
    "compile_condition",
    "condition_of",
    "from_stored",
    "to_stored",
    "valid_context",
]
