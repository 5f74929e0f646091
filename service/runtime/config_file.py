"""Reads the server's YAML file, however an editor has saved it."""

import re
from collections.abc import Hashable
from pathlib import Path
from typing import Any

import yaml

from service.runtime.data_folder import decoded
from service.runtime.startup import CannotStart

# Left blank by a template, these would start an empty database or serve plain HTTP without a word.
_NEVER_BLANK = ("data_dir", "database_url", "tls_cert", "tls_key", "admin_key", "encryption_key")


class _Loader(yaml.SafeLoader):
    """Refuses a key given twice, where PyYAML would keep the last in silence."""

    def construct_mapping(self, node: yaml.MappingNode, deep: bool = False) -> dict[Hashable, Any]:
        seen = set()
        for key, _ in node.value:
            if isinstance(key, yaml.ScalarNode):
                if key.value in seen:
                    raise yaml.MarkedYAMLError(problem=f"{key.value} is given twice", problem_mark=key.start_mark)
                seen.add(key.value)
                if key.tag != "tag:yaml.org,2002:merge":
                    key.tag = "tag:yaml.org,2002:str"  # An app may be called 42 or `on`.
        return super().construct_mapping(node, deep)


def read_file(path: Path) -> dict[str, Any]:
    """The keys that have a value, with `_` for `-`. Raises `CannotStart`."""
    try:
        raw = path.read_bytes()
        values = yaml.load(raw, _Loader)
    except OSError as error:
        raise CannotStart(f"cannot read {path}: {error.strerror}") from None
    except yaml.MarkedYAMLError as error:
        if decoded(raw).lstrip().startswith("```"):
            raise CannotStart(f"{path}: line 1: a Markdown code fence is no YAML; remove it, and the last") from None
        # PyYAML's own message quotes the line, which may hold a secret.
        line = f" line {error.problem_mark.line + 1}:" if error.problem_mark else ""
        raise CannotStart(f"{path}:{line} {error.problem}{_odd_space(raw)}") from None
    except yaml.YAMLError:
        raise CannotStart(f"{path} is not text in UTF-8, or in UTF-16 with a byte-order mark") from None
    except ValueError as error:
        raise CannotStart(f"{path}: {error}; put text that looks like a date in quotes") from None
    if not isinstance(values, dict | None):
        raise CannotStart(f"{path} must hold keys and values, such as `listen: 127.0.0.1:8080`{_odd_space(raw)}")
    spelt = values or {}
    values = {key.replace("-", "_"): value for key, value in spelt.items()}
    if twice := [key for key in values if sum(other.replace("-", "_") == key for other in spelt) > 1]:
        raise CannotStart(f"{path}: {twice[0]} is given twice")
    if isinstance(apps := values.get("apps"), dict):
        values["apps"] = {app: {} if keys is None else keys for app, keys in apps.items()}
    for key in _NEVER_BLANK:
        if key in values and values[key] in (None, ""):
            raise CannotStart(f"{path}: {key} has no value; give one or remove the line")
    return {key: value for key, value in values.items() if value is not None}


def _odd_space(raw: bytes) -> str:
    """Text from a web page or a word processor has spaces that YAML does not take for any, and that nobody can see."""
    for number, line in enumerate(decoded(raw).splitlines(), 1):
        if re.match(r" *\t|[^#]*\xa0", line):
            return f"; line {number} has a tab or a no-break space, where YAML needs a plain space"
    return ""
