"""The figure of the correlators in imaginary time, and of the static responses."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from hpcfermi.report.array_data import array_data
from hpcfermi.report.momentum_figures import first_axis
from hpcfermi.report.style import Plot, draw_data, panels
from hpcfermi.stats.reliability import Reliability

_GREEN, _RESPONSES = "$G$ nearest the Fermi surface", "static response"
_DENSITIES = "correlator at the smallest $k_x$"
# For each panel, its observables with their labels.
_PANELS = {
    _GREEN: {"green_function": "mean", "green_function_up": "↑", "green_function_down": "↓"},
    "current correlator": {
        "current_correlator": "all particles",
        "spin_current_correlator": "spin",
    },
    "shear stress correlator": {"shear_correlator": ""},
    _DENSITIES: {"density_correlator": "density", "spin_correlator": "spin"},
    _RESPONSES: {"density_response": "density", "spin_response": "spin"},
}
CORRELATORS = [name for panel in _PANELS.values() for name in panel]


def correlator_plot(run: Reliability) -> Plot:
    """A panel for each kind that the run has measured."""
    shown = {
        title: names
        for title, labels in _PANELS.items()
        if (names := [name for name in labels if name in run.ensemble.observables])
    }
    figure, each = panels(len(shown), stretch=1.25)
    for axes, (title, names) in zip(each, shown.items(), strict=True):
        places, label = first_axis(run) if title == _RESPONSES else _times(run, title)
        for series, name in enumerate(names):
            draw_data(axes, array_data(run, name, places), series, _PANELS[title][name])
        axes.set(xlabel=label, ylabel=title)
        if len(names) > 1:
            axes.legend(fontsize=8, frameon=False)
    return Plot("correlators", "Correlations between two imaginary times.", figure)


def _times(run: Reliability, title: str) -> tuple[list[tuple[float, Any]], str]:
    """Each time with the index of a panel's entry, and the label of the axis."""
    theory = run.ensemble.job.theory
    index: Sequence[Any] = ()
    if title == _DENSITIES:
        index = first_axis(run)[0][:2][-1][1]
    elif title == _GREEN:
        distances = np.abs(run.ensemble.average("momentum_distribution").value - 0.5)
        index = [distances <= distances.min() + 1e-9]
    steps = range(theory.time.slices + 1)
    return [(theory.time_step * t, (t, *index)) for t in steps], "imaginary time"
