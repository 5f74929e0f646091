"""Runs again, at full length, each file of `make test` that makes only a share of its random tries there."""

import re
import subprocess
import sys

import pytest

from tests.harness.processes import ROOT, environment
from tests.harness.searches import IN_FULL

SHORTENED = re.compile(r"^from tests\.(harness\.searches|decision\.test_(schema|state)_machine) import", re.MULTILINE)


@pytest.mark.timeout(1800)
def test_every_search_in_full():
    tests = (
        file for file in sorted(ROOT.glob("tests/**/test_*.py")) if not file.is_relative_to(ROOT / "tests/integration")
    )
    files = [file for file in tests if SHORTENED.search(file.read_text())]
    assert ROOT / "tests/decision/test_state_machine.py" in files
    command = [sys.executable, "-m", "pytest", "-q", "-n", "2", "--dist", "worksteal", *files]
    done = subprocess.run(command, cwd=ROOT, env=environment(**{IN_FULL: "1"}), capture_output=True, text=True)
    assert done.returncode == 0, done.stdout + done.stderr
