"""Jobs across the two hosts that tests/two_hosts.sh makes, against the same jobs on one."""

import json
import os
from pathlib import Path

import pytest

from tests.support import COMMAND, assert_same_run, execute, hpcfermi, write_job

# Large enough for the ranks to divide each product.
JOB = {"fermions.n_directions": 44, "field.sites": 7, "time.slices": 7, "run.audit": True}
JOB |= {"run.thermalize": 2, "run.sweeps": 3, "run.update": "global", "run.save_every": 2}
ROUNDING = 1e-9


def across(ranks, *command):
    """Half of the ranks on each host, with nothing but TCP between any two."""
    hosts = ",".join(f"{host}:{ranks // 2}" for host in os.environ["HOSTS"].split())
    launcher = ["mpirun", "--host", hosts, "--bind-to", "none", "-x", "OMP_NUM_THREADS=1"]
    return execute([*launcher, *command], OMPI_MCA_btl="self,tcp")


def bytes_received():
    return int(Path("/sys/class/net/cable/statistics/rx_bytes").read_text())


@pytest.fixture(scope="module")
def alone(tmp_path_factory):
    folder = tmp_path_factory.mktemp("alone")
    hpcfermi("run", write_job(folder, JOB), "--output", folder / "run")
    return folder / "run"


def test_the_ranks_are_on_two_hosts():
    assert sorted(across(2, "hostname").stdout.split()) == ["host-1", "host-2"]


@pytest.mark.parametrize(
    ("ranks", "per_chain", "per_matrix"),
    [(2, 1, 1), (2, 2, 1), (2, 2, 2), (4, 4, 2)],
    ids=["chains", "slices", "rows", "slices-and-rows"],
)
def test_two_hosts_make_the_chains_of_one(ranks, per_chain, per_matrix, alone, tmp_path):
    layout = {"run.ranks_per_chain": per_chain, "run.ranks_per_matrix": per_matrix}
    command = ["run", write_job(tmp_path, JOB | layout), "--output", tmp_path / "run", "--json"]
    before = bytes_received()
    summary = json.loads(across(ranks, COMMAND, *command).stdout)
    assert summary["audit"]["status"] == "passed"
    assert_same_run(tmp_path / "run", alone, ROUNDING)
    # At the least, the audit's matrix has crossed the cable.
    assert bytes_received() - before > 16 * (132 * 7) ** 2 / 8


def test_a_run_moves_from_two_hosts_to_one(alone, tmp_path):
    command = ["run", write_job(tmp_path, JOB | {"run.audit": False}), "--output", tmp_path / "run"]
    across(2, COMMAND, *command, "--set", "run.ranks_per_chain=2", "--set", "run.sweeps=1")
    hpcfermi(*command)
    assert_same_run(tmp_path / "run", alone, ROUNDING)


def test_two_hosts_share_the_spectra(alone, tmp_path):
    command = ["spectrum", alone, "--count", "4", "--json", "--output"]
    one = json.loads(hpcfermi(*command, tmp_path / "one.h5").stdout)
    two = json.loads(across(2, COMMAND, *command, tmp_path / "two.h5").stdout)
    assert len(two["configurations"]) == 2
    for found, expected in zip(two["configurations"], one["configurations"], strict=True):
        sizes = [[abs(complex(*z)) for z in result["up"]] for result in (found, expected)]
        assert sizes[0] == pytest.approx(sizes[1], abs=1e-8)
