import math
from pathlib import Path

import pytest
import yaml

FILES = ("consolidated_1_1_tests.yaml", "abac_tests.yaml")
TALLY = pytest.StashKey[dict]()


class Loader(yaml.SafeLoader):
    def number_or_text(self, node):
        """As Go reads YAML: a number that no double can hold stays text."""
        number = self.construct_yaml_float(node)
        return number if math.isfinite(number) else node.value


Loader.add_constructor("tag:yaml.org,2002:float", Loader.number_or_text)


def pytest_addoption(parser):
    parser.addoption("--suite", default="", help=f"The folder that holds OpenFGA's {' and '.join(FILES)}.")


def pytest_generate_tests(metafunc):
    files = [Path(metafunc.config.getoption("--suite"), name) for name in FILES]
    if not all(file.is_file() for file in files):
        pytest.exit(f"set SUITE to a folder with {' and '.join(FILES)}, from assets/tests of openfga/openfga", 4)
    cases = [case for file in files for case in yaml.load(file.read_text(), Loader)["tests"]]
    metafunc.parametrize("case", cases, ids=[case["name"] for case in cases])


@pytest.fixture
def tally(request):
    """By assertion, whether it passed in every way that it was asked."""
    return request.config.stash.setdefault(TALLY, {})


def pytest_terminal_summary(terminalreporter, config):
    passed = config.stash.get(TALLY, {}).values()
    terminalreporter.write_line(f"{sum(passed):,} of {len(passed):,} assertions passed")
