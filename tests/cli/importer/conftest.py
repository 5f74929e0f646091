import json

import pytest


@pytest.fixture
def load(cli, folder):
    async def load(*commands):
        (folder / "in.jsonl").write_text("".join(json.dumps(command) + "\n" for command in commands))
        return await cli("import", "demo", "in.jsonl")

    return load
