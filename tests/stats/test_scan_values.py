"""Values of a scan that differ by rounding, or are too long for a name."""

import csv
import io

import numpy as np
import pytest

import hpcfermi
from hpcfermi.report.page import build_section
from hpcfermi.report.spreadsheet import scan_csv
from hpcfermi.runtime.points import plan_points
from hpcfermi.runtime.scanning import plan_scan
from hpcfermi.scans.summary import summarize_scan
from hpcfermi.storage.scans import read_scan, write_scan
from tests.stats.synthetic import measured, warned, write_run, write_synthetic_scan
from tests.stats.test_scan import CUBIC
from tests.storage.test_large_jobs import GAS, table

NOISY = 1.2000000000000002


def axis(key, *values):
    return [{key: value} for value in values]


def planned(directory, *axes):
    points, seed = plan_scan(CUBIC, {}, axes, directory)
    write_scan(directory, points, seed)
    return points


@pytest.mark.parametrize(
    ("key", "first", "second"),
    [
        ("time.temperature", 1.2, NOISY),
        ("time.temperature", NOISY, 1.2),
        ("time.temperature", 1.2, np.float32(1.2)),
        ("time.beta", 1.2, NOISY),
        ("fermions.mu", 0.0, np.arange(-0.3, 0.1, 0.1)[3]),
    ],
)
def test_values_that_differ_by_rounding_are_one_point(key, first, second, tmp_path):
    assert float(first) != float(second)
    points = planned(tmp_path / "a", axis(key, first, 2.0))
    assert planned(tmp_path / "b", axis(key, first, 2.0, second)) == points
    *kept, added = planned(tmp_path / "a", axis(key, second, 1.201))
    assert kept == points and added.values not in [point.values for point in points]


def test_a_new_point_takes_the_value_of_its_row(tmp_path):
    planned(tmp_path, axis("time.temperature", 1.2), axis("time.slices", 4))
    _, added = planned(tmp_path, axis("time.temperature", NOISY), axis("time.slices", 8))
    assert (added.name, added.job.time.temperature) == ("temperature=1.2,slices=8", 1.2)


def test_a_stored_scan_keeps_its_twins_and_fits_only_one(tmp_path):
    linked = [{"time.temperature": t, "time.slices": n} for t, n in ((1, 12), (1.2, 10))]
    linked.append(linked[1] | {"time.temperature": NOISY})
    points = [plan_points(CUBIC, {"run.measure": "all"}, [[own]], 1)[0][0] for own in linked]
    write_scan(tmp_path, points, 1)
    for point, sweeps in zip(points, (100, 100, 200), strict=True):
        random = np.random.default_rng(point.job.run.seed)
        energy = random.normal(0.5 * point.job.time.temperature, 0.01, (2, sweeps))
        series = measured(random, energy.shape, point.job) | {"energy": energy}
        write_run(tmp_path / point.name, series, point.job)
    assert plan_scan(CUBIC, {"run.measure": "all"}, [linked], tmp_path)[0] == points
    scan = summarize_scan(tmp_path)[0]
    ((capacity,),) = (entry["points"] for entry in scan["heat_capacities"])
    assert abs(capacity["value"] - 0.5) < 4 * capacity["error"] < 0.03
    assert warned(scan, f"temperature=1.2,slices=10 differs from temperature={NOISY}")
    assert len(scan["points"]) == 3 and not scan["extrapolations"]


@pytest.mark.parametrize(
    ("key", "values", "text"),
    [
        ("time.temperature", (1.0, NOISY), "temperature=1.2"),
        ("fermions.mu", (1.0, 5.6e-17), "mu=0"),
        ("ensemble.particles", (4, (3, 2)), "particles=[3,2]"),
        ("ensemble.particles", (4, (3, 2)), "particles=3+2"),
    ],
)
def test_exclude_finds_a_value_as_a_person_writes_it(key, values, text, tmp_path):
    write_synthetic_scan(tmp_path, [axis(key, *values)], lambda job: None, tables=CUBIC)
    assert summarize_scan(tmp_path, exclude=[text])[0]["excluded"] == [
        read_scan(tmp_path)[0][1].name
    ]


@pytest.mark.filterwarnings("ignore::RuntimeWarning")
def test_a_scan_over_long_tables_is_tuned_run_and_reported(tmp_path):
    tables, free = [table(50), table(50, 2.0), [[0, 1], [1, 0.5]]], {"field.contact_coupling": 0.0}
    for own in (tables[:1], [tables[0] * (1 + 1e-15 * (np.arange(50) > 0))[:, None], *tables[1:]]):
        rows = hpcfermi.scan(GAS, tmp_path, {"field.potential": own}, free, density=0.4)
    densities = [row for row in rows if row["observable"] == "density"]
    assert [row["value"] for row in densities] == pytest.approx([0.4] * 3)
    np.testing.assert_array_equal(densities[0]["field.potential"], tables[0])
    first, second, short = (row["run"] for row in densities)
    assert short == "potential=0.0+1.0+1.0+0.5" and first != second and len(first) == 24
    scan = summarize_scan(tmp_path, exclude=[second])[0]
    assert scan["excluded"] == [second]
    row = next(csv.DictReader(io.StringIO(scan_csv(scan))))
    assert row["run"] == f"potential={row['field.potential']}"
    assert [plot.name for plot in build_section(tmp_path, 0).plots] == ["scan-field.potential"]
