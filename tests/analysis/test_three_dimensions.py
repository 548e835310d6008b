"""The script and the stored results of the three-dimensional liquid."""

import hpcfermi
from analysis.study import liquid, liquid_plan, perturbation, three_dimensions


def test_chi_lies_between_the_second_order_and_hartree_at_every_size():
    """The series alternates, so its first two orders bracket the sum, within a run's errors."""
    records = three_dimensions.stored_records()
    assert [record["name"] for record in records] == ["3", "4", "8"]
    for record in records:
        job = liquid.shell_job(liquid_plan.shell(int(record["name"]), 0.4, dim=3))
        hartree, second = (perturbation.second_order(job, order)["dm_dh"] for order in (1, 2))
        value, error = record["dm_dh"]
        assert second - 3 * error < value < hartree + 3 * error


def test_a_run_that_is_too_short_is_kept_and_marked(tmp_path):
    keys = liquid_plan.shell(1, 0.1, width=1, slices=4, dim=3)
    job = liquid.shell_job(keys | {"run.thermalize": 2, "run.sweeps": 6})
    hpcfermi.run(job.tables(), tmp_path / "1")
    _, row = three_dimensions.table([three_dimensions.condensed(tmp_path / "1")])
    assert {"0 of 6", "too short"} <= set(row)
