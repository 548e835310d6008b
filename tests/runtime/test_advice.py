"""Which layout `auto` takes, which one `check` advises, and that `slurm` follows."""

import itertools
import math
import re

import pytest

from hpcfermi.bench.tools import paper_job
from hpcfermi.planning.forecast import forecast
from hpcfermi.planning.layouts import (
    MEMORY_HEADROOM,
    Node,
    advice_in_words,
    advise,
    laid_out,
    on_nodes,
)
from hpcfermi.planning.loading import load_job
from hpcfermi.planning.plan import Plan
from hpcfermi.support.errors import InputError
from tests.rings import ring
from tests.support import ROOT, hpcfermi, hpcfermi_json

NODE = 128e9, 32
SPLIT = {"time.scheme": "split", "time.slices": 16}


def job_of(directions, ranks=1, **run):
    keys = {f"run.{key}": value for key, value in run.items()}
    return paper_job(
        SPLIT | {"fermions.n_directions": directions, "run.ranks_per_chain": ranks} | keys
    )


def test_auto_shares_the_slices_until_the_matrices_do_not_fit():
    job = job_of(400, 8)
    assert laid_out(job, lambda _: True).job.run.chosen_engine == "local"
    room = 0.9 * Plan(job).run_bytes
    tight = laid_out(job, lambda own: own.run_bytes <= room)
    assert tight.job.run.chosen_engine == "petsc" and tight.run_bytes <= room
    assert laid_out(job, lambda _: False).job.run.team_size == 8


def test_auto_shares_the_rows_of_far_more_ranks_than_slices():
    assert laid_out(job_of(1000, 4096), lambda _: True).job.run.team_size > 1


@pytest.mark.parametrize("keys", [{"engine": "petsc"}, {"slices_per_block": 1}])
def test_keys_that_ask_for_the_rows_keep_their_meaning(keys):
    own = laid_out(job_of(64, 4, **keys), lambda _: True).job
    assert (own.run.chosen_engine, own.run.team_size, own.run.teams) == ("petsc", 4, 1)


def test_auto_keeps_the_update_of_one_rank_and_says_that_it_gains_little():
    result = forecast(ring(2, ranks_per_chain=4), *NODE)
    assert (result["engine"], result["update"]) == ("local", "site")
    assert "gains little" in result["warnings"][0]


@pytest.mark.parametrize(
    ("keys", "cause"),
    [
        ({"ranks_per_matrix": 3}, "ranks_per_matrix: 3 does not divide the 4"),
        ({"ranks_per_matrix": 2, "engine": "local"}, "ranks_per_matrix: .* whole matrices"),
        ({"ranks_per_matrix": 2, "slices_per_block": 1}, "slices_per_block: all the ranks"),
    ],
)
def test_contradictions_are_refused(keys, cause):
    with pytest.raises(InputError, match=cause):
        job_of(64, 4, **keys)


def test_no_layout_is_predicted_to_beat_its_number_of_ranks():
    for engine in ("local", "petsc"):
        times = [Plan(job_of(400, ranks, engine=engine)).sweep_time for ranks in (1, 2, 4, 8)]
        assert all(1 < slow / fast < 2 for slow, fast in itertools.pairwise(times))


def test_spare_cores_go_to_a_long_chain_only():
    def advised(**run):
        return advise(job_of(128, **run), Node(*NODE)).job.run.ranks_per_chain

    assert advised(sweeps=10_000) == advised(sweeps=10_000, chains=32) == 1
    assert advised(sweeps=10, chains=2) == 1
    assert 4 <= advised(sweeps=10_000, chains=2) <= 16


def test_idle_cores_are_advised_where_they_cost_less_than_complex_numbers():
    job = job_of(400)
    node = Node(20.5 * MEMORY_HEADROOM * Plan(job).rank_bytes, 32)
    advice = advise(job, node)
    assert (advice.job.run.chosen_engine, advice.ranks_per_node) == ("local", 20)
    assert on_nodes(job_of(400, 2), node).job.run.chosen_engine == "local"


def test_a_chain_that_needs_a_node_gets_all_of_its_cores():
    job = job_of(4000)
    advice = advise(job, Node(4 * Plan(job).rank_bytes, 48))
    assert advice.job.run.ranks_per_chain % 48 == 0 and advice.ranks_per_node == 48


def test_advice_also_corrects_a_given_size_of_team():
    words = advice_in_words(job_of(64, 4, ranks_per_matrix=2), Node(*NODE))
    assert "run.ranks_per_chain = 1 and run.ranks_per_matrix = 1" in words


def test_a_layout_that_changes_the_update_is_the_last_resort_and_says_so():
    job = load_job(ROOT / "jobs" / "hubbard.toml", {"fermions.cells": 48, "run.ranks_per_chain": 4})
    assert forecast(job, 2 * Plan(job).rank_bytes, 64)["update"] == "site"
    result = forecast(job, 0.9 * Plan(job).rank_bytes, 64)
    assert result["update"] == "global"
    assert 'cannot make the "site" update' in result["warnings"][0]


@pytest.mark.parametrize("directions", [128, 1500, 8192])
def test_slurm_follows_the_advice_unless_the_job_has_a_layout(directions, tmp_path, monkeypatch):
    # The script is for runs/paper, which must not hold a run already.
    monkeypatch.chdir(tmp_path)
    settings = {"fermions.n_directions": directions, "run.sweeps": 10_000, "run.audit": "false"}
    options = [word for item in settings.items() for word in ("--set", "{}={}".format(*item))]
    options += [ROOT / "jobs" / "paper.toml", "--node-memory", "128", "--node-cores", "32"]
    script = hpcfermi("slurm", *options).stdout
    added = re.findall(r"run\.ranks_per_\w+=\d+", script)
    result = hpcfermi_json("check", *options, *(word for key in added for word in ("--set", key)))
    ranks = result["job"]["run"]["ranks_per_chain"]
    assert ranks == result["advised_ranks_per_chain"] > 1
    assert f"--nodes={math.ceil(2 * ranks / result['advised_ranks_per_node'])}\n" in script
    assert result["ranks_per_matrix"] == result["advised_ranks_per_matrix"]
    assert f"--ntasks={2 * ranks}\n" in script
    if directions == 128:
        assert (
            "--ntasks=2\n" in hpcfermi("slurm", *options, "--set", "run.ranks_per_chain=1").stdout
        )
