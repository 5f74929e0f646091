"""A rules file as `plan` and `apply` send it, and the server's refusals as lines of that file."""

import gc
import json
import sys
import time
from pathlib import Path
from typing import Any

import msgspec

from grantlog import limits
from grantlog.rules_file.commands import steps_of
from grantlog.rules_file.model import Settings
from grantlog.rules_file.problems import BadRules, Problem, printable
from grantlog.rules_file.reader import Unreadable, read
from projections.rules_file.testing import run_tests
from service.cli.changes import trigger_warning
from service.cli.client import Client, Refused, app_path
from service.cli.plan_text import PlanText
from service.cli.root import Failure
from service.cli.tested_files import case_of

_SECONDS = 3_600


class PlannedFile:
    """Reads the file and runs its tests. `-` is standard input. Raises `Failure`."""

    def __init__(self, client: Client, app: str, file: str) -> None:
        self._client, self._app = client, app
        name = "<stdin>" if file == "-" else printable(file)
        gc.set_threshold(100_000)  # A large file makes millions of objects and next to no garbage.
        try:
            self._document = document = read(sys.stdin.buffer.read() if file == "-" else Path(file).read_bytes(), name)
            self._steps = steps_of(document.rules)
            failed = run_tests(document.rules, time.time(), warn=False).failed if document.rules.tests else []
        except OSError as error:
            raise Failure(f"cannot read {name}: {error.strerror}") from None
        except Unreadable as bad:
            raise Failure(str(bad)) from None
        except BadRules as bad:
            raise Failure("\n".join(map(document.describe, bad.problems))) from None
        if len(self._steps) > limits.FILE_COMMANDS:
            raise Failure(f"{name} stands for more than {limits.FILE_COMMANDS:,} rules; split it into several files")
        cases = (case_of(document, it) for it in failed)
        self.failures = [[f"FAILED {it.name}", *(f"  {line}" for line in it.failure)] for it in cases]

    def send(self, route: str, idempotency_key: str | None = None, **fields: object) -> dict[str, Any]:
        commands = [step.command for step in self._steps]
        body = msgspec.json.encode({"name": self._document.rules.name, "commands": commands, **fields})
        if len(body) > limits.FILE_BYTES:
            raise Failure(f"{self._document.name} makes a request of over {limits.FILE_BYTES:,} bytes; split it")
        try:
            return self._client.request("POST", app_path(self._app, route), body, None, idempotency_key, _SECONDS)
        except Refused as refused:
            if (index := refused.problem.get("index")) is None:
                raise
            field, _, detail = refused.problem["detail"].partition(": ")
            path = *self._steps[index].path, *filter(None, field.split(".")[1:2])
            raise Failure(f"{self._document.describe(Problem(detail, path))} ({refused.problem['code']})") from None

    def plan(self, **fields: object) -> dict[str, Any]:
        """The route's reply, with warnings of a trigger that is off and of settings that the tests have otherwise."""
        planned, rules = self.send("plan", None, **fields), self._document.rules
        app = self._client.request("GET", app_path(self._app))
        if planned["counts"] and (warning := trigger_warning(app)):
            planned["warnings"].insert(0, warning)
        if rules.tests:
            assumed = rules.app or Settings()
            for name in "trigger", "presence_suffix", "org":
                if bool(app[name]) != bool(value := getattr(assumed, name)):
                    has = f"assume {name} is {json.dumps(value)}, and the app's is {json.dumps(app[name])}"
                    message = f"the tests {has}, so it may answer otherwise; change the app, or the file's `app`"
                    planned["warnings"].insert(0, {"code": "other_settings", "message": message})
        return planned

    def text_of(self, plan: dict[str, Any]) -> PlanText:
        return PlanText(self._app, plan, self._where, self.failures)

    def _where(self, index: int) -> str:
        return f"{self._document.name}:{self._document.place(self._steps[index].path).line}"
