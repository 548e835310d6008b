"""What the figures hold, read back from their axes."""

import numpy as np
import pytest

from hpcfermi.observables.catalogue import catalogue
from hpcfermi.planning.loading import load_job
from hpcfermi.report.fermion_figures import fermion_plots
from hpcfermi.report.labels import axis_label, typeset
from hpcfermi.report.page import build_section
from hpcfermi.report.scan_figures import _TRENDS
from hpcfermi.report.spectrum_figures import partners, spectrum_plots
from hpcfermi.report.style import render
from hpcfermi.stats.ensemble import open_ensemble
from hpcfermi.stats.reliability import Reliability
from tests.stats.synthetic import healthy, measured, stored, write_run, write_synthetic_scan
from tests.support import SMALL, small_job

POLAR = {"p_fermi": 2.0, "spacing": 1.0, "n_radial": 1}
BOX = {"p_fermi": 1.2, "spacing": 1.0}
GEOMETRIES = [
    *({"dim": dim} | POLAR for dim in (1, 2, 3)),
    *({"geometry": "patches", "dim": dim, "n_transverse": 2} | POLAR for dim in (2, 3)),
    *({"geometry": "cubic", "dim": dim, "sites": 3} for dim in (1, 2, 3)),
    {"geometry": "cubic", "sites": 1, "mu": -1.0},
    *({"geometry": "cartesian", "dim": dim, "cutoff": 0.6} | BOX for dim in (1, 2, 3)),
    {"geometry": "cartesian", "sites": 4} | BOX,
]


def plots_of(directory):
    return {plot.name: plot.figure for plot in build_section(directory, 0).plots}


@pytest.mark.parametrize("fermions", GEOMETRIES, ids=str)
def test_occupation_of_a_free_gas_lies_on_the_fermi_function(tmp_path, fermions):
    job = load_job(SMALL | {"fermions": fermions}, {"field.coupling": 0})
    free = 1 / (1 + np.exp(job.theory.energies.mean(axis=0)))
    series = measured(np.random.default_rng(0), (1, 6), job)
    series["filling"] = np.full((1, 6), 2 * free.mean())
    write_run(tmp_path, series | {"momentum_distribution": np.tile(free, (1, 6, 1))}, job)
    (plot,) = fermion_plots(Reliability(open_ensemble([tmp_path])))
    surface, profile = plot.figure.axes[:2]
    energies, values = profile.containers[0].lines[0].get_data()
    np.testing.assert_allclose(values.astype(float), 1 / (1 + np.exp(energies.astype(float))))
    drawn = (
        surface.lines[0].get_ydata() if job.theory.dim == 1 else surface.collections[0].get_array()
    )
    assert np.abs(np.subtract.outer(np.array(drawn, dtype=float), free)).min(axis=1).max() < 1e-12
    assert len(drawn) > job.theory.modes / 2
    assert render(plot.figure, "png", 20).startswith(b"\x89PNG")


def test_every_panel_of_a_run_has_labels(tmp_path):
    settings = {"run.measure": "all"}
    stored(tmp_path, measured(np.random.default_rng(0), (2, 50), small_job(settings)), settings)
    plots = plots_of(tmp_path)
    names = ["occupation", "correlators", "history", "phase", "autocorrelation", "observables"]
    assert list(plots) == names
    for axes in (axes for figure in plots.values() for axes in figure.axes):
        assert axes.get_ylabel() and (axes.get_xlabel() or axes.get_label() == "<colorbar>")


def test_signs_fall_into_the_bins_at_zero_and_pi(tmp_path):
    series = healthy(np.random.default_rng(0), (1, 8))
    series["arg_r"][0] = [1e-15, -1e-15, 0, 0, 0, 0, np.pi, -np.pi]
    stored(tmp_path, series)
    bars = plots_of(tmp_path)["phase"].axes[0].patches
    filled = {round(bar.get_center()[0], 2): bar.get_height() for bar in bars if bar.get_height()}
    assert filled == {-3.14: 0.25, 0: 0.75, 3.14: 0.25}


def test_a_long_history_is_averaged_and_shows_the_cut(tmp_path):
    series = healthy(np.random.default_rng(0), (1, 1999))
    series["log_weight"][0, :100] += 50
    stored(tmp_path, series)
    history, cut = plots_of(tmp_path)["history"].axes[0].lines
    assert len(history.get_ydata()) == 500
    assert history.get_ydata()[-1] == pytest.approx(series["log_weight"][0, -3:].mean())
    assert 100 < cut.get_xdata()[0] < 300


def test_no_figure_of_values_that_are_not_reliable(tmp_path):
    series = measured(np.random.default_rng(0), (2, 50), small_job())
    series["arg_r"][:, ::2] = np.pi
    stored(tmp_path, series, {"run.measure": "basic"})
    plots = plots_of(tmp_path)
    assert "occupation" not in plots
    assert [a.get_ylabel() for a in plots["observables"].axes] == ["reweighting", "average phase"]


def spectrum(up, down, holding):
    names = ("conjugate_pairs", "conjugate_species", "reflected_pairs")
    relations = {name: {"holds": name == holding} for name in names}
    return {"up": up, "down": down, "pairing": {"relations": relations}}


@pytest.mark.parametrize(
    ("relation", "expected"),
    [
        ("conjugate_pairs", [[[1, 2], [1, -2]]]),
        ("conjugate_species", [[[3, 4], [3, -4]]]),
        ("reflected_pairs", [[[1, 2], [-1, 2]]]),
    ],
)
def test_only_partners_in_the_list_are_joined(relation, expected):
    found = partners(spectrum([[1, 2], [1, -2], [-1, 2], [3, 4], [5, 0]], [[3, -4]], relation))
    assert {name: pairs.tolist() for name, pairs in found.items()} == {relation: expected}


def test_the_audit_stands_in_for_stored_spectra():
    audit = {"spectrum": spectrum([[0.1, 0.5]], [[0.2, 0.5]], "conjugate_pairs")}
    (plot,) = spectrum_plots([], audit)
    assert "audit" in plot.caption
    assert not plot.figure.axes[0].collections
    assert not list(spectrum_plots([], {"status": "skipped"}))


def test_scan_curves_along_words_and_linked_keys(tmp_path):
    def series_of(job):
        return healthy(np.random.default_rng(0), (1, 20)) | {
            "field_mean": job.field.coupling + np.resize([0.5, 0.5, -0.5, -0.5], (1, 20))
        }

    axes = ["field.coupling,run.sweeps=2:10,1:20", "field.channel=spin,charge"]
    plots = plots_of(write_synthetic_scan(tmp_path, axes, series_of))
    assert list(plots) == ["scan-field.coupling", "scan-field.channel"]
    curves = plots["scan-field.coupling"].axes[-1].containers
    assert [curve.get_label() for curve in curves] == ["channel = spin", "channel = charge"]
    assert curves[0].lines[0].get_xydata().tolist() == [[1, 1], [2, 2]]
    assert render(plots["scan-field.channel"], "pdf", 20).startswith(b"%PDF")


def test_every_axis_label_has_its_formulas_between_dollars():
    labels = [typeset(entry[1]) for entry in _TRENDS.values()] + [*map(axis_label, catalogue())]
    assert typeset("1/k_c") in labels
    for label in labels:
        assert not set("".join(label.split("$")[::2])) & set("\\{}^_"), label
