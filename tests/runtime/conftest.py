import pytest

import hpcfermi
from tests.support import SMALL


@pytest.fixture(scope="session")
def straight(tmp_path_factory):
    """The small job, run on one rank without interruption."""
    directory = tmp_path_factory.mktemp("straight")
    hpcfermi.run(SMALL, directory)
    return directory
