"""Grantlog as installed somewhere else than the checkout."""

import shutil
import subprocess

from tests.harness.processes import ROOT, environment

APART = {"PYTHONPATH": ""}
"""The harness would otherwise put the checkout on the path."""


def run(*command, cwd, **env):
    env = environment(**APART, **env)
    done = subprocess.run(command, cwd=cwd, env=env, capture_output=True, text=True, timeout=900)
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout


def source_files():
    """What a commit of the checkout would hold."""
    names = run("git", "ls-files", "-z", "--cached", "--others", "--exclude-standard", cwd=ROOT).split("\0")
    return [name for name in names if (ROOT / name).is_file()]


def copy_source(target, names):
    for name in names:
        (target / name).parent.mkdir(parents=True, exist_ok=True)
        shutil.copy(ROOT / name, target / name)
    return target
