"""What the runs of one lattice measured, as the mean over their boundaries."""

from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

import hpcfermi
from analysis.unitary.fit import Reading
from analysis.unitary.pair import pair
from analysis.unitary.runs import AXES, JOB, Point
from hpcfermi.planning.loading import load_job

NAMES = ("density_over_free", "reduced_contact")


class Lattice(NamedTuple):
    """`means` has each observable's value and error, and whether all its runs are reliable."""

    point: Point
    means: dict[str, dict[str, Any]]
    particles: float
    k_fermi_over_cutoff: float
    # One pair's contact here, over that in the continuum.
    pair_contact: float

    def reading(self, name: str) -> Reading:
        """For the fit. The contact loses the error that it has even in a gas with k_F = 0."""
        point, mean = self.point, self.means[name]
        known = self.pair_contact if name == "reduced_contact" else 1
        volume = (point.sites / (point.like or point.sites)) ** 3
        measured = (mean["value"] / known, mean["error"] / known)
        return Reading(point.beta_mu, self.k_fermi_over_cutoff, volume, *measured)


def _mean(estimates: list[dict[str, Any]]) -> dict[str, Any]:
    return {
        "value": np.mean([own["value"] for own in estimates]),
        "error": np.linalg.norm([own["error"] for own in estimates]) / len(estimates),
        "reliable": all(own["reliable"] for own in estimates),
    }


def read(directory: Path, point: Point) -> Lattice:
    """From the runs in this directory."""
    runs = [hpcfermi.load_run(directory / point.name(axes)).summary() for axes in AXES]
    jobs = [load_job(JOB, point.settings(axes)) for axes in AXES]
    means = {
        name: _mean([run["observables"][name] for run in runs]) for name in ("density", *NAMES)
    }
    density, physics = means["density"]["value"], runs[0]["physics"]
    ratio = (
        (3 * np.pi**2 * density) ** (1 / 3) / physics["k_fermi"] * physics["k_fermi_over_cutoff"]
    )
    contact = float(np.mean([pair(job).contact for job in jobs]))
    return Lattice(point, means, density * jobs[0].theory.volume, ratio, contact)
