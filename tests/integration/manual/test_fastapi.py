"""The tutorial, from a fresh clone."""

import pytest

from tests.harness.processes import ROOT
from tests.manual.pages import blocks
from tests.manual.reader import Reader

PAGE = "docs/tutorials/fastapi.md"


def test_the_code_shown_is_the_examples():
    files = [it.read_text() for it in (ROOT / "examples/fastapi").glob("*.*")]
    shown = [block for block in blocks(PAGE) if block.kind == "test"]
    assert shown and [block.where for block in shown if not any(block.text in it for it in files)] == []


@pytest.mark.timeout(600)
async def test_it_works_by_copy_and_paste(folder):
    async with Reader(folder, ports=(8000,), installed=False) as reader:
        reader.clone()
        await reader.follow(PAGE)
        assert "Traceback" not in reader.left_running.output
