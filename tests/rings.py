"""Jobs on a Hubbard ring of four sites, which has exact answers at any temperature."""

from hpcfermi.planning.loading import load_job
from tests.transfer import hubbard

SLICES_PER_BETA = 5


def ring(beta, coupling=4.0, mu=0.0, **run):
    """Hopping 1 and τ = 0.2, with μ counted from half filling."""
    return load_job(
        {
            "fermions": {"geometry": "cubic", "dim": 1, "sites": 4, "mass": 0.5, "mu": 2.0 + mu},
            "time": {"temperature": 1 / beta, "slices": round(SLICES_PER_BETA * beta)},
            "field": {"coupling": coupling},
            "run": {"seed": 1, "chains": 1, "audit": False} | run,
        }
    )


def exact(job):
    """The averages of such a job at its own time step."""
    lattice = hubbard(job.theory.modes, job.theory.on_site_coupling, job["fermions.mu"] - 2)
    return lattice.averages(1 / job.time.temperature, job.time.slices)
