from tests.hooks.kafka.test_relay import broker  # noqa: F401


def pytest_addoption(parser):
    parser.addoption("--faults", type=int, default=160, help="how many faults the run has; 16 has each kind once")
    parser.addoption("--seed", type=int, default=1, help="chooses the schedule of faults and the workload")
