"""Runs the README's first `console` block."""

import re
import shlex

from tests.harness.processes import run_cli
from tests.manual.pages import example


async def run_readme_session(folder, **options):
    """Each command must print what the README shows, where `...` is any text. A new server must run in `folder`."""
    session = example("README.md", "$ grantlog app create demo")
    steps = [step.partition("\n") for step in re.split(r"^\$ ", session, flags=re.MULTILINE)[1:]]
    steps = [step for step in steps if not step[0].endswith("/activate")]
    assert len(steps) >= 5
    for command, _, printed in steps:
        program, *arguments = shlex.split(command)
        assert program == "grantlog"
        done = await run_cli(*arguments, cwd=folder, **options)
        assert re.fullmatch(re.escape(printed).replace(r"\.\.\.", ".*"), done.stdout), (command, done)
        assert done.returncode == printed.startswith("denied")
