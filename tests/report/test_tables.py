"""Numbers and names as text and as CSV."""

import csv
import io
import math

import pytest

from hpcfermi.report.spreadsheet import run_csv
from hpcfermi.report.tables import format_estimate


@pytest.mark.parametrize(
    ("value", "error", "text"),
    [
        (0.123456, 0.00234, "0.1235 ± 0.0023"),
        (-1234.56, 56.7, "-1235 ± 57"),
        (1.0, 0.0, "1 ± 0"),
        (0.5, None, "0.5 ± ?"),
        (9.876e20, 1.5e19, "9.88e+20 ± 1.5e+19"),
        (1.234e-30, 4.5e-32, "1.234e-30 ± 4.5e-32"),
        (0.0, 2e-9, "0.0e+00 ± 2.0e-09"),
    ],
)
def test_two_digits_of_the_error(value, error, text):
    assert format_estimate({"value": value, "error": error}) == text


def rows_of(name, **estimate):
    entry = {"value": -0.1, "error": 0.02, "tau_int": 0.5, "reliable": True} | estimate
    return list(
        csv.DictReader(io.StringIO(run_csv(name, {"observables": {"x": entry}, "cautions": []})))
    )


@pytest.mark.parametrize("name", ["=1+1", "+1", "-1", "@SUM(A1)", "  =1+1"])
def test_a_name_is_never_a_formula(name):
    (row,) = rows_of(name)
    assert (row["run"], row["value"]) == (f"'{name}", "-0.1")


@pytest.mark.parametrize(
    ("name", "cell"), [('a,"b" é', 'a,"b" é'), ("\t=1\r\n=2", "�=1��=2"), ("a\udcff", "a�")]
)
def test_a_name_stays_in_its_cell(name, cell):
    assert [row["run"] for row in rows_of(name)] == [cell]


def test_csv_holds_no_number_that_cannot_be_trusted():
    (row,) = rows_of("run", reliable=False)
    assert (row["value"], row["error"], row["reliable"]) == ("", "", "false")
    assert rows_of("run", value=math.nan, error=None)[0]["value"] == ""
