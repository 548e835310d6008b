"""Heat capacities, pressures and entropies are reliable only where their steps support them."""

import numpy as np
import pytest

import hpcfermi
from hpcfermi.report.page import build_section
from hpcfermi.report.scan_tables import trend_tables
from hpcfermi.report.spreadsheet import scan_rows
from hpcfermi.scans.summary import summarize_scan
from tests.gas.test_thermodynamics import FREE, bulk
from tests.stats.synthetic import measured, warned, write_synthetic_scan
from tests.stats.test_scan import CUBIC


def capacities(directory, steps, slope):
    """A scan at half filling whose energy rises with this slope."""

    def series_of(job):
        random = np.random.default_rng(job.run.seed)
        energy = slope * job.time.temperature
        means = {"energy": energy, "kinetic_energy": energy, "double_occupancy": 0.2}
        series = {name: random.normal(mean, 0.01, (2, 200)) for name, mean in means.items()}
        series["filling"] = filling = random.normal(1, 0.01, (2, 200))
        series["filling_squared"] = filling**2 + random.normal(0.1, 0.01, (2, 200))
        return measured(random, (2, 200), job) | series

    axes = [f"time.temperature,time.slices={steps}"]
    write_synthetic_scan(directory, axes, series_of, {"run.measure": "all"}, CUBIC)
    return summarize_scan(directory)[0]


@pytest.mark.parametrize(
    ("steps", "slope", "rule"),
    [
        ("1:10,1.25:8", 0.3, None),
        ("1:2001,1.0005:2000", 0.3, "narrow-interval"),
        ("1:12,3:4", 0.3, "wide-interval"),
        ("1:8,1.02:8", 0.3, "time-step"),
        ("1:10,1.25:8", -0.3, "negative"),
    ],
)
def test_a_heat_capacity_has_one_verdict_everywhere(steps, slope, rule, tmp_path):
    scan, reliable = capacities(tmp_path, steps, slope), rule is None
    for analysis in ("heat_capacities", "gas_heat_capacities"):
        (entry,) = scan[analysis]
        (point,), name = entry["points"], entry["observable"]
        assert point["reliable"] == reliable
        assert rule in point.get("failed_rules", [None])
        assert abs(point["value"] - slope) < 4 * point["error"] or not reliable
        (row,) = (row for row in scan_rows(scan) if row["observable"] == name)
        assert (row["reliable"], row["value"]) == (reliable, point["value"] if reliable else None)
        assert ("not reliable" in trend_tables(scan)[analysis][0].rows[0]) != reliable
        assert warned(scan, f"no reliable {name} at temperature") != reliable
    plots = [plot.name for plot in build_section(tmp_path, 0).plots]
    assert ("heat-capacity" in plots) == ("gas-heat-capacity" in plots) == reliable


@pytest.mark.filterwarnings("ignore::RuntimeWarning")
def test_a_scan_that_holds_the_density_has_no_heat_capacity_at_fixed_mu(tmp_path):
    keys = {"run.measure": "all", "fermions.sites": 15}
    hpcfermi.scan(FREE, tmp_path, {"time.temperature": [0.5, 0.6]}, keys, density=0.4)
    scan = summarize_scan(tmp_path)[0]
    assert not scan["heat_capacities"] and warned(scan, "mu changes")


@pytest.mark.filterwarnings("ignore::RuntimeWarning")
def test_a_pressure_is_reliable_up_to_a_wide_step(tmp_path):
    mus = [-2.0, -1.5, -1.0, 2.0, 2.25]
    rows = hpcfermi.scan(FREE, tmp_path, {"fermions.mu": mus})
    for name in ("pressure", "pressure_over_free", "entropy_density", "entropy_per_particle"):
        own = [row for row in rows if row["observable"] == name]
        assert [row["reliable"] for row in own] == [True] * 3 + [False] * 2
        assert [row["value"] is None for row in own] == [False] * 3 + [True] * 2
    scan = summarize_scan(tmp_path)[0]
    assert warned(scan, "at mu = 2, 2.25, since the integral over μ is too rough")
    (points,) = (e["points"] for e in scan["thermodynamics"] if e["observable"] == "pressure")
    for point in points[:3]:
        exact = 0.5 * bulk(lambda x, _: np.logaddexp(0, -x), point["x"])
        assert abs(point["value"] - exact) < point["systematic_error"]
