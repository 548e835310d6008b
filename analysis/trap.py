"""The unitary gas in a trap: two exact results, and a profile beside the local-density one.

.venv/bin/python -m analysis.trap runs/trap runs/attractive/equation-of-state
"""

import math
from pathlib import Path
from typing import Any

import click
import numpy as np
import scipy.interpolate

import hpcfermi
from hpcfermi.closed_forms.scattering import effective_range
from hpcfermi.continuum.ledger import read_ledger
from hpcfermi.continuum.state import free_gas
from hpcfermi.continuum.summary import summarize_solve
from hpcfermi.engines.separable.step import along_axes
from hpcfermi.model.job import Job
from hpcfermi.planning.loading import load_job
from hpcfermi.report.array_data import array_data, equal_sizes, scaled
from hpcfermi.report.style import COLOURS, GREY, add_legend, draw_data, panels, render
from hpcfermi.report.tables import format_estimate
from hpcfermi.scans.fits import Datum, fit_powers
from hpcfermi.scans.limits import Form, fit_limit
from hpcfermi.stats.ensemble import open_ensemble
from hpcfermi.stats.gamma import estimate
from hpcfermi.stats.reliability import Reliability
from hpcfermi.support.arrays import Array

ROOT = Path(__file__).parents[1]
JOB = ROOT / "jobs" / "trap.toml"
_RUN = {"run.seed": 1, "run.chains": 1, "run.audit": False}
# A cloud of six atoms, whose lattices can be fine; and by the sites a side, its sweeps.
_SMALL = {"fermions.mu": 1.6, "fermions.box": 6.0, "time.temperature": 0.5}
_LATTICES = {17: 1000, 13: 2000, 11: 2500, 9: 3000}
# The lattice of the profile.
_PROFILE = {"fermions.sites": 13, "time.step_at_cutoff": 3.0, "run.sweeps": 350}


def added_to_b2(job: Job) -> float:
    """What the interaction adds to b₂, exactly on the job's lattice; odd and isotropic.

    Let g_j be the weight of a free pair to go from one site to another in j slices, and 1 + u the
    factor of a meeting. Z₂ gains Σ_j j·u·tr(g_j R_(slices − j)), with R_m = Σ_j u·g_j R_(m − j).
    """
    theory, slices, step = job.theory, job.time.slices, job.time_step
    levels, states = np.linalg.eigh((theory.one_body[0].axes or [])[0])
    # The axes differ by constants, which add up to nothing.
    levels += theory.one_body[0].bare_levels.min() / 3 - levels[0]
    decays = np.exp(-step * np.outer(np.arange(1, slices + 1), levels))
    paths = [[((states * own) @ states.T) ** 2] * 3 for own in decays]
    meeting = math.expm1(-step * theory.on_site_coupling)
    # The trace needs one site of each set that the cube's symmetries exchange.
    places = np.sort(np.abs(theory.box.places)).round(9)
    _, sites, counts = np.unique(places, axis=0, return_index=True, return_counts=True)
    added = 0.0
    for site, count in zip(sites, counts, strict=True):
        returns = [np.eye(theory.sites, 1, -site)]
        for _ in range(slices):
            terms = meeting * np.array(list(map(along_axes, paths, returns[::-1])))
            returns.append(terms.sum(axis=0))
        added += count * np.arange(1, slices + 1) @ terms[:, site, 0]
    return added / (2 * decays[-1].sum() ** 3)


def _range(job: Job) -> float:
    return effective_range(1.0, job.theory.box.vectors[0, 0], job.time_step)


def b2_in_the_continuum(temperature: float, box: float, lattices: list[int]) -> Array:
    """On each lattice, and last the limit of a series in the effective range."""
    keys = {"time.temperature": temperature, "fermions.box": box, "time.step_at_cutoff": 4.5}
    jobs = [load_job(JOB, keys | {"fermions.sites": sites}) for sites in lattices]
    values = list(map(added_to_b2, jobs))
    data = [Datum(x=_range(j), value=v, error=1.0) for j, v in zip(jobs, values, strict=True)]
    return np.append(values, fit_powers(data, [0, 1, 3])["value"])


def virial_theorem(directory: Path) -> tuple[list[Datum], dict[str, Any]]:
    """The energy over twice that of the trap, against each lattice's range; and its limit."""
    data = []
    for sites, sweeps in _LATTICES.items():
        keys = _RUN | _SMALL | {"fermions.sites": sites, "run.sweeps": sweeps}
        hpcfermi.run(JOB, directory / f"small-{sites}", keys)
        run = open_ensemble([directory / f"small-{sites}"])
        ratio = estimate(
            run.with_errors(run.numbers["total_energy"] / run.numbers["trap_energy"] * 0.5)
        )
        data.append(Datum(x=_range(run.job), value=ratio.value, error=ratio.error or math.nan))
    return data, fit_limit(data, Form("lattice", [1]))


def local_density(solved: Path, beta_mus: Array) -> Array:
    """n/n₀ from a solved curve in βμ. It goes through the second virial order where that ends."""
    points = summarize_solve(read_ledger(solved))["points"]
    known = [(mu, 1 + math.sqrt(2) * math.exp(mu)) for mu in (-40, -6, -5, -4)]
    known += [(p["gas"]["beta_mu"], p["observables"]["density_over_free"]["value"]) for p in points]
    return scipy.interpolate.pchip_interpolate(*np.transpose(sorted(known)), beta_mus)


def draw_profile(directory: Path, solved: Path, figure_file: Path) -> None:
    """The density of jobs/trap.toml against the radius."""
    hpcfermi.run(JOB, directory / "profile", _RUN | _PROFILE)
    run = Reliability(open_ensemble([directory / "profile"]))
    job, (figure, (axes,)) = run.ensemble.job, panels(1, stretch=1.5)
    radii = np.linalg.norm(job.theory.box.places, axis=1).reshape(
        run.ensemble.observables["site_density"].shape
    )
    data = array_data(run, "site_density", [own for own in equal_sizes(radii) if own[0] < 4])
    count = run.numbers["particles"].estimate.value
    per_volume = job.theory.sites / job.theory.volume
    draw_data(axes, [scaled(own, per_volume) for own in data], label=f"{count:.0f} trapped atoms")
    places, temperature = np.linspace(0, 4, 100), job.time.temperature
    beta_mus = (job["fermions.mu"] - places**2 / 2) / temperature
    free = temperature**1.5 * np.array([free_gas(3, own).density for own in beta_mus])
    local = free * local_density(solved, beta_mus)
    axes.plot(places, local, color=COLOURS[1], label="local-density approximation")
    axes.plot(places, free, ":", color=GREY, label="the same for free atoms")
    axes.set(xlabel="radius, in oscillator lengths", ylabel="density")
    add_legend(figure, 2)
    figure_file.write_bytes(render(figure, "png", 110))


@click.command()
@click.argument("directory", type=click.Path(path_type=Path))
@click.argument("solved", type=click.Path(path_type=Path, exists=True))
def main(directory: Path, solved: Path) -> None:
    """Make the runs in DIRECTORY. SOLVED holds the unitary gas from βμ = −1 to 2.5."""
    print("b₂:", b2_in_the_continuum(0.5, 6.0, [13, 17, 21]), 1 / (4 * math.cosh(1)))
    data, limit = virial_theorem(directory)
    print("E/2E_trap:", *map(format_estimate, [*data, limit]), sep="\n")
    draw_profile(directory, solved, ROOT / "docs" / "figures" / "trap.png")


if __name__ == "__main__":
    main()
