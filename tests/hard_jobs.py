"""Jobs that state little but their physics, and are easy to get wrong. All have 2m = 1."""


def gas(dim, sites, spacing, temperature, step, length, **fermions):
    """A whole `step` is the number of slices, and any other the step at the cutoff."""
    time = {"slices": step} if isinstance(step, int) else {"step_at_cutoff": step}
    box = {"geometry": "cartesian", "dim": dim, "mass": 0.5, "sites": sites, "spacing": spacing}
    return {
        "fermions": box | fermions,
        "time": time | {"temperature": temperature},
        "field": {"scattering_length": length},
        "run": {"seed": 1, "audit": False},
    }


def fixed(job, particles):
    return job | {"ensemble": {"particles": particles}}


STEP, LOW_RANK = {"field.matching": "step"}, {"run.engine": "low-rank"}
# It has the mass 1. At its βμ = 1 the measured n/n₀ is 2.407, and C/Nk_F is 2.54(4).
UNITARY = gas(3, 7, 1.15, 1.0, 20, "unitary", mu=1.0, mass=1.0)
NO_MU = gas(3, 7, 1.15, 1.0, 4.5, "unitary", p_fermi=1.25, antiperiodic_axes=1)
# At 1/k_F a = 0.5, C/Nk_F is about 7.4.
MOLECULES = fixed(gas(3, 7, 0.8426, 0.2, 1.5, 2.0), 14)
ONE_MOLECULE = fixed(gas(3, 9, 0.8426, 0.2, 1.5, 1.0), 2)
TWO_MOLECULES = fixed(gas(1, 5, 0.75, 0.45, 16, 0.6), [2, 2])
NEARLY_EMPTY = gas(3, 7, 1.15, 1.0, 4.5, -0.1, mu=-3.0, antiperiodic_axes=1)
FAR_MU = gas(2, 6, 0.7, 0.05, 60, 2.0, mu=70.0)
COLD_PLANE = gas(2, 18, 0.3, 0.042, 4.0, 8.0, mu=0.8)
COLD_HUBBARD = {
    "fermions": {"geometry": "cubic", "dim": 2, "sites": 6, "mass": 0.5, "mu": 6.9},
    "time": {"temperature": 0.18, "slices": 18},
    "field": {"coupling": -2.0},
    "run": {"seed": 11, "measure": "all", "audit": False},
}
RANGED = {
    "fermions": {
        "geometry": "cartesian",
        "mass": 0.5,
        "p_fermi": 1.0,
        "spacing": 0.5,
        "cutoff": 1.0,
    },
    "time": {"temperature": 0.3, "slices": 12},
    "field": {"contact_coupling": 2.0, "potential": "yukawa", "range": 0.5},
    "run": {"seed": 1, "audit": False},
}
