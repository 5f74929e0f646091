"""Node.js, and npm's packages, which are installed into .cache and never committed."""

import shutil
import subprocess
import tempfile
from pathlib import Path

from tests.harness.processes import ROOT


def run(program, *arguments):
    assert shutil.which(program), f"{program} must be on the PATH: install Node.js 18 or later"
    done = subprocess.run([program, *map(str, arguments)], capture_output=True, text=True, timeout=120)
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout


def npm_package(name, version):
    """Its folder."""
    folder = ROOT / ".cache" / f"{name}-{version}"
    if not folder.exists():
        folder.parent.mkdir(parents=True, exist_ok=True)
        # Moved into place whole, so that an interrupted install is not taken for a finished one.
        with tempfile.TemporaryDirectory(dir=folder.parent) as scratch:
            flags = "--no-save", "--no-package-lock", "--ignore-scripts", "--no-audit", "--no-fund"
            flags += ("--no-update-notifier",)
            run("npm", "install", "--prefix", f"{scratch}/package", *flags, f"{name}@{version}")
            Path(scratch, "package").rename(folder)
    return folder / "node_modules" / name
