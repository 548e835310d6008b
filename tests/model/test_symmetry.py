"""The exact symmetries, on random jobs and fields, from the whole matrices by plain LAPACK."""

import numpy as np
import pytest
import scipy.linalg
from scipy.optimize import linear_sum_assignment

import hpcfermi
from hpcfermi.planning.loading import load_job
from hpcfermi.theory.symmetry import Symmetry, find_symmetries
from tests.exact import site_matrices

SEEDS = range(6)


def random_job(rng, settings):
    def pick(*choices):
        return choices[rng.integers(len(choices))]

    tables = {
        "fermions": {"dim": pick(2, 3), "mass": rng.uniform(0.7, 1.5)},
        "time": {
            "temperature": rng.uniform(0.5, 1),
            "slices": pick(2, 4),
            "scheme": pick("split", "forward"),
        },
        "field": {"coupling": rng.uniform(0.5, 2), "channel": pick("spin", "charge")},
    }
    geometry = settings.get("fermions.geometry", "polar")
    polar = {"p_fermi": rng.uniform(1.5, 2), "spacing": rng.uniform(0.7, 0.9), "n_radial": 1}
    if geometry == "polar":
        tables["fermions"] |= polar | {"n_directions": pick(6, 8)}
        tables["field"] |= {
            "window": pick("disc", "nearest", "exact"),
            "umklapp": pick(True, False),
        }
    elif geometry == "patches":
        tables["fermions"] |= polar | {"dim": 2, "n_transverse": pick(2, 3)}
    else:
        tables["fermions"] |= {"dim": pick(1, 2), "sites": 4}
    return load_job(tables, settings)


def distance(first, second):
    table = np.abs(first[:, None] - second)
    return table[linear_sum_assignment(table)].max()


def residuals(job, field):
    """How far each relation is from holding."""
    model = hpcfermi.Model(job)
    matrices = model.matrices(field)
    shift = np.kron(np.roll(np.eye(len(field)), 1, axis=1), np.eye(job.theory.modes))
    shift[-job.theory.modes :] *= -1
    spectra = []
    for matrix, sign in zip(matrices, (1, -1), strict=True):
        half = np.tile(np.exp(sign * job.time_step * model.energies / 2), len(field))
        source = (shift * half + np.diag(1 / half)) / 2
        spectra.append(scipy.linalg.eigvals(matrix, source if job.time.scheme == "split" else None))
    up, down = map(np.linalg.det, matrices)
    return {
        "conjugate_pairs": max(distance(z, z.conj()) for z in spectra),
        "conjugate_species": distance(spectra[0].conj(), spectra[1]),
        "reflected_pairs": max(distance(z, -z.conj()) for z in spectra),
        "equal_determinants": abs(up / down - 1),
        "positive": abs(np.angle(up * down)),
    }


UNITARY = {"field.channel": "charge", "time.scheme": "split"}
CURVED = {"fermions.dispersion": "quadratic"}
ODD = {"fermions.dim": 2, "fermions.n_directions": 7}
CUBIC = {"fermions.geometry": "cubic"}
PATCHES = {"fermions.geometry": "patches"}
HOLDS = [
    ("conjugate_pairs", {"field.channel": "spin"}),
    ("conjugate_pairs", {"field.channel": "spin"} | CURVED),
    ("conjugate_pairs", {"field.channel": "spin"} | PATCHES),
    ("conjugate_species", {"ensemble.vertex": "symmetrized"}),
    ("conjugate_species", {"ensemble.vertex": "patch"} | ODD),
    ("conjugate_species", CUBIC),
    ("reflected_pairs", {"ensemble.vertex": "no-scattering"} | UNITARY),
    ("equal_determinants", UNITARY | ODD | CURVED),
    ("positive", {"ensemble.vertex": "no-scattering"} | UNITARY),
    ("positive", PATCHES | UNITARY),
    ("positive", CUBIC),
]
BREAKS = [
    ("conjugate_pairs", {"field.channel": "spin"} | ODD),
    ("conjugate_pairs", {"field.channel": "charge"}),
    ("conjugate_species", {"ensemble.vertex": "symmetrized"} | CURVED),
    ("reflected_pairs", {"ensemble.vertex": "no-scattering"} | UNITARY | CURVED),
    ("equal_determinants", {"field.channel": "charge", "time.scheme": "forward"}),
    ("positive", PATCHES | UNITARY | CURVED),
    ("positive", CUBIC | UNITARY | {"fermions.mu": 0.4}),
]


@pytest.mark.parametrize(
    ("relation", "settings", "holds"),
    [(*case, True) for case in HOLDS] + [(*case, False) for case in BREAKS],
)
def test_relation_holds_exactly_when_it_is_claimed(relation, settings, holds):
    largest = 0
    for seed in SEEDS:
        rng = np.random.default_rng(seed)
        job = random_job(rng, settings)
        found = residuals(job, rng.standard_normal(job.theory.field_shape))
        claimed = {s.key: s in find_symmetries(job.theory) for s in Symmetry}
        assert claimed[relation] == holds
        largest = max(largest, found[relation])
        assert all(found[name] < 1e-8 for name in claimed if claimed[name]), (job, found)
    # A sparse vertex can have a symmetry by accident, so one counterexample is enough.
    assert holds or largest > 1e-4


@pytest.mark.parametrize(
    "settings",
    [
        {"ensemble.vertex": vertex} | CURVED
        for vertex in ("full", "symmetrized", "patch", "no-scattering")
    ]
    + [CUBIC, PATCHES, {"ensemble.vertex": "no-scattering", "field.window": "exact"}],
)
def test_vertex_in_either_basis_and_any_rows_with_its_adjoint(settings):
    for seed in SEEDS[:3]:
        rng = np.random.default_rng(seed)
        job = random_job(rng, settings)
        _modes, phis = job.theory.modes, site_matrices(job)
        values = rng.standard_normal(job.theory.lattice)
        sigma = np.tensordot(values.ravel(), phis, axes=1)
        np.testing.assert_allclose(sigma, sigma.conj().T, atol=1e-12)

        other = rng.standard_normal((job.theory.modes, 2 * job.theory.modes)).view(complex)
        traces = 0
        for rows in (slice(0, 3), slice(3, 3), slice(3, job.theory.modes)):
            vertex = job.theory.basis.vertex(rows, real=False)
            np.testing.assert_allclose(
                vertex.matrix(vertex.transform(values)), sigma[rows], atol=1e-12
            )
            traces = traces + vertex.traces(other[rows])
        np.testing.assert_allclose(traces.ravel(), np.einsum("xpq,qp", phis, other), atol=1e-12)

        real = job.theory.basis.vertex(slice(0, job.theory.modes), real=True)
        matrix = real.matrix(real.transform(values))
        assert matrix.dtype == float
        np.testing.assert_allclose(job.theory.basis.in_modes(matrix, True), sigma, atol=1e-12)
        expected = np.einsum("xpq,qp", phis, job.theory.basis.in_modes(other, True))
        np.testing.assert_allclose(real.traces(other).ravel(), expected, atol=1e-12)


@pytest.mark.parametrize("settings", [CUBIC, PATCHES, {"field.window": "exact"} | CURVED])
@pytest.mark.parametrize("real", [False, True])
def test_site_vectors_rebuild_the_vertex(settings, real):
    job = random_job(np.random.default_rng(0), settings)
    vectors = job.theory.basis.site_vectors(real)
    phis = np.einsum("xrp,xrq->xpq", vectors, vectors.conj())
    if real:
        phis = [job.theory.basis.in_modes(phi, True) for phi in phis]
    np.testing.assert_allclose(phis, site_matrices(job), atol=1e-12)
