"""The spectral function and the radio-frequency spectrum of the unitary gas above T_c.

Usage: python -m analysis.study.spectral [RUN]
It runs or continues the job in the directory RUN, which takes ten minutes on one core, and
writes analysis/results/spectral/unitary.json. Then, or without RUN, it draws the figure from that.
"""

import argparse
import json
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.figure import Figure

import hpcfermi
from analysis.lattice_figures import save_small
from hpcfermi.dynamics.answer import Answer, Request
from hpcfermi.dynamics.spectrum import Spectrum
from hpcfermi.report.dynamics_figures import draw_map, draw_spectrum
from hpcfermi.report.style import GREY, add_legend, panels
from hpcfermi.stats.ensemble import open_ensemble
from hpcfermi.stats.reliability import Reliability

from .results import RESULTS, Record

RESULT = RESULTS / "spectral" / "unitary.json"
FIGURE = Path(__file__).parents[2] / "docs" / "figures" / "spectral-unitary.png"
# The units make 2m = T = 1.
JOB = {
    "fermions": {"geometry": "cartesian", "dim": 3, "mass": 0.5, "mu": 2.0}
    | {"spacing": 1.5, "sites": 7},
    "time": {"temperature": 1.0, "step_at_cutoff": 3.0},
    "field": {"scattering_length": "unitary"},
    "run": {"seed": 1, "chains": 1, "thermalize": 40, "sweeps": 1200, "engine": "low-rank"}
    | {"measure": "all", "wave_vectors": "axis"},
}
_SCALARS = ("t_over_t_fermi", "particles", "condensate_fraction")
_CURVES = ("omega", "low", "high", "best")


def _in_fermi_units(spectrum: Spectrum, energy: float) -> Record:
    scales = {name: 1 / energy if name == "omega" else energy for name in _CURVES}
    curves = {name: (getattr(spectrum, name) * s).round(4).tolist() for name, s in scales.items()}
    return {"width": round(spectrum.width / energy, 4), **curves}


def condense(directory: Path) -> Record:
    """The spectra, in units of k_F and E_F. All momenta have the width that k_F resolves."""
    run = Reliability(open_ensemble([directory]))
    scales = run.ensemble.job.geometry.scales(run.density)
    k_fermi = float(scales["k_fermi"].value)
    energy = k_fermi**2
    answer = Answer(run, Request("green_function", momentum=np.array([k_fermi])))
    line = answer.dispersion()
    found = {name: run.numbers[name] for name in _SCALARS}
    return {
        "sweeps": run.ensemble.measurements,
        "slices": run.ensemble.job.time.slices,
        **{n: [j.estimate.value, j.estimate.error] for n, j in found.items() if j.reliable},
        "mu": run.ensemble.job["fermions.mu"] / energy,
        "k_fermi_range": k_fermi * float(scales["effective_range"].value),
        "modes": [
            {"momentum": round(place / k_fermi, 4), **_in_fermi_units(own, energy)}
            for place, own in zip(line.line.places, line.spectra, strict=True)
            if own
        ],
        "radio": _in_fermi_units(Answer(run, Request("radio_frequency")).spectrum, energy),
        "warnings": list(map(str, line.findings)),
    }


def _band(axes: Any, record: Record, free: float, title: str) -> None:
    omega, width = np.array(record["omega"]), record["width"]
    draw_spectrum(axes, *(np.array(record[name]) for name in _CURVES))
    bell = np.exp(-(((omega - free) / width) ** 2) / 2) / (width * np.sqrt(2 * np.pi))
    axes.plot(omega, bell, ":", color=GREY, linewidth=1, label="free particles at this μ")
    axes.set(xlabel="$ω/E_F$", ylim=(0, 1.05 * max(bell.max(), *record["high"])))
    axes.set_title(f"{title}, width {width:.2f} $E_F$", fontsize=10)


def draw(record: Record) -> Figure:
    """A over momentum and frequency, two of its columns, and the radio-frequency spectrum."""
    figure, (whole, *cuts, radio) = panels(4, stretch=1.15)
    modes = record["modes"]
    momenta, best = (np.array([own[name] for own in modes]) for name in ("momentum", "best"))
    mesh = draw_map(whole, momenta, np.array(modes[0]["omega"]), best, best.max())
    figure.colorbar(mesh, ax=whole, label="$A\\,E_F$")
    whole.plot(momenta, momenta**2 - record["mu"], "w.", markersize=4)
    whole.set(xlabel="$p/k_F$", ylabel="$ω/E_F$", xlim=(0, None))
    whole.set_title("the estimate; dots: $p^2/2m − μ$", fontsize=10)
    for axes, target in zip(cuts, (0, 1), strict=True):
        own = modes[np.abs(momenta - target).argmin()]
        _band(axes, own, own["momentum"] ** 2 - record["mu"], f"$p$ = {own['momentum']:.2f} $k_F$")
        axes.set_ylabel("$A\\,E_F$")
    _band(radio, record["radio"], 0, "radio frequency")
    radio.set_ylabel("$I\\,E_F$")
    add_legend(figure)
    return figure


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description="The spectra of the unitary gas above T_c.")
    parser.add_argument("run", nargs="?", type=Path, help="the run's directory")
    if directory := parser.parse_args().run:
        hpcfermi.run(JOB, directory)
        RESULT.parent.mkdir(exist_ok=True)
        RESULT.write_text(json.dumps(condense(directory)) + "\n", "utf-8")
    save_small(draw(json.loads(RESULT.read_text("utf-8"))), FIGURE)
