"""Lattices, traps and potentials as users write them."""

import csv

import numpy as np
import pytest

import hpcfermi
from hpcfermi.planning.loading import load_job
from tests.support import hpcfermi as command
from tests.support import write_job

REST = {"time": {"temperature": 0.5, "slices": 8}, "field": {"coupling": 2.0}}
SQUARE = {"lattice": "square", "cells": [3, 2]}
GAS = {"dim": 2, "box": 5.0, "sites": 4, "mu": 1.0}
ENERGIES = np.array([[0.5, -0.25], [1.0, 0.0], [2.0, -1.5]])
LIEB = {"vectors": [[2, 0], [0, 2]], "positions": [[0, 0], [1, 0], [0, 1]]}


def levels(keys):
    return np.sort(hpcfermi.Model(REST | {"fermions": keys}).energies)


def test_a_cell_of_your_own_has_the_bands_of_the_lieb_lattice():
    k = 2 * np.pi * np.arange(3) / 3
    upper = 2 * np.hypot.outer(np.cos(k / 2), np.cos(k / 2)).ravel()
    bonds = [{"sites": [0, 1]}, {"sites": [0, 2]}]
    bonds += [{"sites": [1, 0], "cell": [1, 0]}, {"sites": [2, 0], "cell": [0, 1]}]
    for cell in (LIEB, LIEB | {"bonds": bonds}):
        found = levels({"lattice": cell, "cells": 3})
        np.testing.assert_allclose(found, np.sort([*upper, *-upper, *0 * upper]), atol=1e-12)


def test_bonds_and_sites_with_energies_of_their_own_make_the_rice_mele_chain():
    bonds = [{"sites": [0, 1]}, {"sites": [1, 0], "cell": [1], "hopping": 0.4}]
    cell = {"vectors": [[1]], "positions": [[0], [0.5]], "bonds": bonds, "energies": [0.3, -0.3]}
    upper = np.hypot(0.3, np.abs(1 + 0.4 * np.exp(2j * np.pi * np.arange(5) / 5)))
    np.testing.assert_allclose(levels({"lattice": cell, "cells": 5}), np.sort([*upper, *-upper]))


def test_a_honeycomb_typed_with_four_digits_has_its_three_neighbours():
    cell = {"vectors": [[1.732, 0], [0.866, 1.5]], "positions": [[0, 0], [0, 1]]}
    own, named = ({"lattice": x, "cells": 3, "hopping": [1, 0.2]} for x in (cell, "Honeycomb"))
    np.testing.assert_allclose(levels(own), levels(named), atol=1e-12)


def test_a_trap_has_the_levels_of_the_oscillator_for_both_masses():
    keys = {"dim": 2, "box": 10.0, "sites": 25, "trap": [1.0, 1.5], "mass_ratio": 2.0, "mu": 0.0}
    job = load_job(REST | {"fermions": keys, "field": {"coupling": 0.0}})
    lowest = np.sort(job.theory.energies)[:, :4]
    np.testing.assert_allclose(lowest, [[1.25, 2.25, 2.75, 3.25]] * 2, atol=1e-5)


@pytest.mark.parametrize(
    ("name", "save"),
    [
        ("v.npy", np.save),
        ("v.txt", lambda path, v: np.savetxt(path, v, header="energies")),
        ("column.dat", lambda path, v: np.savetxt(path, v.ravel())),
        ("v.csv", lambda p, v: np.savetxt(p, v, delimiter=",", encoding="utf-8-sig")),
        ("windows.txt", lambda path, v: np.savetxt(path, v, delimiter="\t", newline="\r\n")),
    ],
)
def test_a_potential_is_read_from_beside_the_job_and_stored(name, save, tmp_path):
    save(tmp_path / name, ENERGIES)
    path = write_job(tmp_path, {"run.sweeps": 4}, REST | {"fermions": SQUARE})
    path.write_text(path.read_text().replace("[fermions]", f'[fermions]\nexternal = "{name}"'))
    command("run", path, "--output", tmp_path / "run")
    (tmp_path / name).unlink()
    stored = hpcfermi.load_run(tmp_path / "run").job["fermions"]["external"]
    assert list(stored) == ENERGIES.ravel().tolist()


@pytest.mark.parametrize(
    ("keys", "others", "message"),
    [
        (SQUARE | {"lattice": "hexagonal"}, {}, 'fermions.lattice: .*"honeycomb"'),
        (SQUARE | {"cells": [3, 2, 2]}, {}, "this lattice has 2 axes"),
        (SQUARE | {"cells": 2.5}, {}, "fermions.cells: .*whole number"),
        (SQUARE | {"hopping": "1"}, {}, "fermions.hopping: .*without quotes"),
        (SQUARE | {"open_axes": 2, "antiperiodic_axes": 1}, {}, "more than the lattice's 2 axes"),
        (SQUARE | {"external": ENERGIES.T}, {}, r"has the shape \(2, 3\)"),
        (SQUARE | {"external": [np.nan] * 6}, {}, "NaN"),
        (SQUARE | {"external": "absent.npy"}, {}, "cannot read .*absent.npy"),
        (SQUARE | {"trap": 1.0}, {}, "fermions.trap"),
        (SQUARE | {"mass_ratio": 0}, {}, "fermions.mass_ratio"),
        (SQUARE, {"time.scheme": "forward"}, 'needs "split"'),
        (SQUARE | {"open_axes": 1}, {"run.update": "segment"}, 'run.update: "segment"'),
        (SQUARE | {"open_axes": 1}, {"run.update": "global"}, 'run.update: "global"'),
        (SQUARE | {"lattice": "kagome"}, {"run.wave_vectors": "axis"}, "one site in the cell"),
        (SQUARE | {"lattice": LIEB | {"vectors": [[1, 0], [2, 0]]}}, {}, "independent vector"),
        (SQUARE | {"lattice": LIEB | {"bonds": [{"sites": [0, 3]}]}}, {}, "from 0 to 2"),
        (SQUARE | {"lattice": LIEB | {"bonds": [{"sites": [1, 1]}]}}, {}, "to itself"),
        (
            SQUARE | {"lattice": LIEB | {"bonds": [{"sites": [0, 1]}, {"sites": [1, 0]}]}},
            {},
            "stands twice",
        ),
        (GAS | {"trap": [1.0, 1.0, 1.0]}, {}, "the gas has 2 dimension"),
        (GAS | {"trap": -1.0}, {}, "frequency"),
        (GAS | {"trap": 1.0, "mu": None, "p_fermi": 1.0}, {}, "no one density"),
        (GAS | {"trap": 1.0, "sites": None, "cutoff": 0.5, "p_fermi": 2.0}, {}, "fermions.trap"),
    ],
)
def test_what_cannot_work_is_refused_by_name(keys, others, message):
    given = {key: value for key, value in keys.items() if value is not None}
    with pytest.raises(hpcfermi.InputError, match=message):
        load_job(REST | {"fermions": given}, others)


def test_a_profile_comes_with_the_positions_of_its_sites(tmp_path):
    """Free fermions in an elongated trap, where the density falls faster along y."""
    gas = GAS | {"sites": 5, "trap": [1.0, 2.0]}
    hpcfermi.run({"fermions": gas, "time": REST["time"], "field": {"coupling": 0.0}}, tmp_path)
    rows = list(csv.DictReader(command("analyze", tmp_path, "--csv").stdout.splitlines()))
    sites = [row for row in rows if row["observable"] == "site_density"]
    density = {(float(row["x"]), float(row["y"])): float(row["value"]) for row in sites}
    assert sorted(density) == [(x, y) for x in range(-2, 3) for y in range(-2, 3)]
    assert density[0, 0] > density[1, 0] > density[0, 1] == pytest.approx(density[0, -1])
    assert rows[0]["x"] == "" and "z" not in rows[0]


def test_a_scan_warns_of_a_coarse_step_before_it_runs_anything(tmp_path):
    job = write_job(tmp_path, tables=REST | {"fermions": SQUARE})
    axis = "--vary", "time.slices=64,3,2"
    said = command("scan", job, *axis, "--output", tmp_path / "scan", "--prepare").stderr
    (line,) = (own for own in said.splitlines() if "time.slices" in own)
    assert "slices=2, and alike at 1 other point" in line
