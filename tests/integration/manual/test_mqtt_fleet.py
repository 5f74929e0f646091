"""The tutorial, from a fresh clone, with Debian's RabbitMQ and Mosquitto's clients."""

import pytest

from tests.harness.processes import ROOT
from tests.manual.pages import example
from tests.manual.reader import Reader

PAGE = "docs/tutorials/mqtt-fleet.md"


def test_the_rules_shown_are_the_files():
    assert example(PAGE, "groups:") in (ROOT / "examples/mqtt-fleet/rules.yaml").read_text()


@pytest.mark.timeout(600)
async def test_it_works_by_copy_and_paste(folder):
    async with Reader(folder, ports=(1883, 15672, 4370, 25673), installed=False) as reader:
        reader.clone()
        await reader.follow(PAGE)
        received = [line for line in reader.left_running.output.splitlines() if line.startswith("fleet/")]
        assert received == ["fleet/s1/temp 21.5", "fleet/s1/temp 22.0"]
        assert not (folder / "examples/mqtt-fleet/.broker").exists()
