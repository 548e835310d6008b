"""Draws the figures of the study from the files in analysis/results, with no runs.

Usage: python -m analysis.study.draw [DIRECTORY] [--format png|pdf]
"""

import argparse
from pathlib import Path

from matplotlib.figure import Figure

from analysis.lattice_figures import save_small
from hpcfermi.report.style import panels

from . import liquid_panels as thin
from . import pairing, rates
from . import panels as panel
from .results import Results, read_results


def _titled(figure: Figure, *titles: str) -> Figure:
    for axes, title in zip(figure.axes, titles, strict=True):
        axes.set_title(title, fontsize=10)
    return figure


def _common_legend(figure: Figure, source: int) -> Figure:
    entries = figure.axes[source].get_legend_handles_labels()
    figure.legend(*entries, loc="outside lower center", ncols=4, frameon=False)
    return figure


def question_a(results: Results) -> Figure:
    """The paper's run."""
    figure, (left, right) = panels(2)
    panel.field_means(left, results)
    panel.rare_signs(right, results)
    return figure


def question_b(results: Results) -> Figure:
    """The sign problem of the shell."""
    figure, axes = panels(6)
    for one, along in zip(axes, panel.PLACES, strict=True):
        panel.onset(one, results, along)
    return _common_legend(figure, 1)


def question_c(results: Results) -> Figure:
    """The positive weights."""
    figure, (left, middle, right) = panels(3, stretch=1.25)
    panel.weight_prices(left, results, exact=True)
    panel.weight_prices(middle, results, exact=False)
    panel.symmetrized_error(right, results)
    return _titled(figure, "6 modes in 1D", "96 modes in 2D", "the symmetrized weight")


def question_d(results: Results) -> Figure:
    """The effective theory against the full one."""
    figure, axes = panels(6)
    panel.complex_phases(axes[0], results)
    panel.signs(axes[1], results)
    panel.cooling(axes[2], results)
    panel.prices(axes[3], results)
    panel.second_observable(axes[4], results, "dn_dmu")
    panel.second_observable(axes[5], results, "fermi_step")
    for one in axes[:2]:
        one.get_legend().remove()
    channels = "shifted charge channel", "spin channel", "spin channel, matched at T = 0.2 $E_F$"
    _titled(figure, *channels, "price, spin channel", "a test of the match", "another test")
    return _common_legend(figure, 1)


def question_d_limits(results: Results) -> Figure:
    """Whether that answer survives a finer time step and a larger box."""
    figure, (left, right) = panels(2, stretch=1.15)
    panel.halving_strengths(left, results)
    panel.large_box(right, results)
    _titled(figure, "a finer time step", "57 particles (open) and 101 (filled)")
    return _common_legend(figure, 0)


def question_e(results: Results) -> Figure:
    """The dependence on Λ, and the weak-coupling end."""
    figure, axes = panels(4, stretch=1.15)
    panel.mismatches(axes[0], results)
    panel.running(axes[1], results)
    panel.weak_coupling(axes[2], results)
    panel.published_series(axes[3], results)
    checks = "lines: second order on the same modes", "lines: the published series"
    return _titled(figure, "with χ matched", "the running coupling", *checks)


def question_f(results: Results) -> Figure:
    """The polar lattice beside the Cartesian one."""
    figure, axes = panels(4)
    panel.like_the_gas(axes[0], "stiffness")
    panel.like_the_gas(axes[1], "exchange")
    panel.lattice_response(axes[2], results, "compressibility")
    panel.lattice_response(axes[3], results, "density_response")
    return _common_legend(figure, 0)


def liquid(results: Results) -> Figure:
    """The physics of the thin shell, and the range of its force."""
    figure, axes = panels(4, stretch=1.15)
    thin.plateau(axes[0], results)
    thin.toward_mean_field(axes[1], results)
    thin.landau(axes[2], results)
    thin.screened(axes[3], results)
    lines = "; lines: second order"
    titles = "one box, at $gN_0$ = 0.3", f"the line, at $gN_0$ = 0.4{lines}"
    return _titled(figure, *titles, f"Landau's parameters{lines}", "the screened Coulomb force")


def summary(results: Results) -> Figure:
    """The exact curve of the 1D gas, and the sign of ever larger liquids."""
    figure, (left, middle, right) = panels(3, stretch=1.15)
    panel.exact_gas(left, results)
    thin.along_the_line(middle, results, "spin")
    thin.along_the_line(right, results, "shifted")
    return _titled(
        figure,
        "The 1D gas: Monte Carlo points\non the exact curves",
        "A thin shell in 2D,\nwith the field coupled to the spin",
        "The same, with the paper's field\ncoupled to the density",
    )


def transport(results: Results) -> Figure:
    """The relaxation rates of the 2D liquid."""
    figure, axes = panels(3, stretch=1.15)
    for own, place in zip(axes, ("coupling", "temperature", "cutoff"), strict=True):
        rates.panel(own, results, place)
    titles = "$T = 0.133$; lines: second order", "$gN_0$ = 0.4, $v_F Λ = 5T$"
    return _titled(figure, *titles, "$gN_0$ = 0.3, $T = 0.133$")


FIGURES = {
    "main": summary,
    "liquid": liquid,
    "pairing": pairing.figure,
    "rates": transport,
    "a": question_a,
    "b": question_b,
    "c": question_c,
    "d": question_d,
    "d-limits": question_d_limits,
    "e": question_e,
    "f": question_f,
}


def write_figures(directory: Path, kind: str) -> None:
    """Write each figure as study-NAME."""
    directory.mkdir(parents=True, exist_ok=True)
    results = read_results()
    for name, draw in FIGURES.items():
        save_small(draw(results), directory / f"study-{name}.{kind}")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description="Redraw the figures of the study.")
    default = Path(__file__).parents[2] / "docs" / "figures"
    parser.add_argument("directory", nargs="?", type=Path, default=default)
    parser.add_argument("--format", choices=["png", "pdf"], default="png")
    arguments = parser.parse_args()
    write_figures(arguments.directory, arguments.format)
