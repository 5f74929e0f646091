import json
from pathlib import Path

import pytest


@pytest.fixture(params=sorted(Path(__file__).parent.glob("format-*")), ids=lambda folder: folder.name)
def release(request):
    """The folder of one release's recordings. `record.py` says what is in it."""
    return request.param


@pytest.fixture
def surface(release):
    return json.loads((release / "surface.json").read_text())
