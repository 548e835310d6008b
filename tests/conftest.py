import os

# The tests run side by side, so each keeps to one core.
os.environ["OPENBLAS_NUM_THREADS"] = "1"


def pytest_addoption(parser):
    parser.addoption("--large", action="store_true", help="also run the tests on large lattices")


def pytest_configure(config):
    config.addinivalue_line("markers", "large: takes minutes, and runs only with --large")
    config.addinivalue_line("markers", "ranks: shares matrices among MPI ranks, so it runs alone")


def pytest_collection_modifyitems(config, items):
    if not config.getoption("--large"):
        large = [item for item in items if item.get_closest_marker("large")]
        config.hook.pytest_deselected(items=large)
        items[:] = [item for item in items if item not in large]
