import shlex

import pytest


@pytest.fixture
def run(cli, app):
    async def run(line, status=0, **options):
        done = await cli(*shlex.split(line), **options)
        assert done.returncode == status, done
        return done.stdout if status < 2 else done.stderr

    return run
