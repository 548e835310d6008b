"""`hpcfermi bench`."""

from typing import Any

import click

from hpcfermi.bench.suite import PARTS, run_benchmarks
from hpcfermi.cli.common import Output, json_option, show_table
from hpcfermi.machine.resources import UNIT_SIZE, format_bytes
from hpcfermi.machine.world import world


@click.command()
@click.option(
    "--only",
    "parts",
    multiple=True,
    type=click.Choice(PARTS),
    help="Run these parts; repeatable. parallel and one-chain need two ranks.  "
    "[default: all but the two of scaling]",
)
@click.option(
    "--sweeps",
    default=100,
    show_default=True,
    type=click.IntRange(min=5),
    help="Measured sweeps for each job.",
)
@json_option
def bench(parts: tuple[str, ...], sweeps: int, output: Output) -> None:
    """Measure speed, in units of one 576×576 matrix product. Run nothing else meanwhile."""
    output.result(run_benchmarks(world(), parts, sweeps), _show)


_PRICED = (
    *("field_mean", "kinetic_energy", "double_occupancy"),
    *("spin_susceptibility", "dm_dh", "green_function"),
)
_COLUMNS = (
    "update × proposals",
    "acceptance",
    "units a sweep",
    "of product rate",
    "arrays",
    "process",
)


def _cells(row: dict[str, Any]) -> list[str]:
    """A measured chain's entries under `_COLUMNS`."""
    return [
        f"{row['update']} × {row['blocks']}",
        f"{row['acceptance']:.2f}",
        f"{row['units_per_sweep']:.4g}",
        f"{row['blas_share']:.0%}",
        format_bytes(row["array_bytes"]),
        format_bytes(row["peak_bytes"]),
    ]


def _show(result: dict[str, Any]) -> None:
    rate = 2 * UNIT_SIZE**3 / result["unit_seconds"] / 1e9
    print(f"One unit is {1e3 * result['unit_seconds']:.2f} ms, or {rate:.0f} Gflop/s.")
    rows = [
        [
            *(name, *_cells(row), f"{row['tau_int_field_mean']:.2f}", f"{row['tau_int']:.2f}"),
            f"{row['units_per_sample']:.4g}",
            f"{row['ratio_to_single']:,.0f}" if "ratio_to_single" in row else "",
        ]
        for name, row in result["jobs"].items()
    ]
    if rows:
        sample = ("tau_int ⟨σ⟩", "slowest", "units a sample", "times single")
        show_table(("job", *_COLUMNS, *sample), rows)
        print("The price of an observable is error² × units a sweep × sweeps.")
        prices = [
            (name, *(f"{row['prices'][o]:.3g}" if o in row["prices"] else "" for o in _PRICED))
            for name, row in result["jobs"].items()
        ]
        show_table(("job", *_PRICED), prices)
    if "single_units_per_sweep" in result:
        print(f"The paper's method takes {result['single_units_per_sweep']:,.0f} units a sweep.")
    if "startup_seconds" in result:
        print(
            f"The paper's job ends its first sweep {result['startup_seconds']:.2f} s after launch."
        )
    if "spectrum" in result:
        print(f"Twelve eigenvalues of each species take {result['spectrum']['units']:,.0f} units.")
    for series in result.get("scaling", {}).values():
        name = series["variable"]
        show_table((name, *_COLUMNS), ([row[name], *_cells(row)] for row in series["rows"]))
        print(
            f"The cost of a sweep grows as {name}^{series['exponent']:.2f}, "
            f"and its arrays as {name}^{series['memory_exponent']:.2f}."
        )
    if "parallel" in result:
        _show_parallel(result["parallel"])
    if "one_chain" in result:
        _show_one_chain(result["one_chain"])


def _show_one_chain(result: dict[str, Any]) -> None:
    rows = [
        (
            *(name, row["modes"], row["engine"]),
            *(f"{row[key]:.2f} s" for key in ("one_rank_seconds", "two_ranks_seconds")),
            *(f"{row[key]:.2f}" for key in ("speedup", "product_speedup")),
        )
        for name, row in result.items()
    ]
    times = ("a sweep on one core", "on two ranks", "speed-up", "that of two products")
    show_table(("one chain", "modes", "engine", *times), rows)


def _show_parallel(result: dict[str, Any]) -> None:
    rows = [
        (
            ranks,
            f"{r['assembly_seconds']:.2f} s",
            f"{r['lu_seconds']:.2f} s",
            format_bytes(r["peak_bytes"]),
        )
        for ranks, r in enumerate((result["one_rank"], result["two_ranks"]), 1)
    ]
    show_table(("ranks", "assembly", "LU at dimension 5184", "memory a rank"), rows)
    labels = {
        "lu_over_zgetrf": "LU on one rank / LAPACK's zgetrf",
        "assembly_share": "assembly / LU, the larger",
        "memory_ratio": "memory a rank, two ranks / one",
        "product_speedup": "speed-up of two independent products",
        "lu_speedup": "speed-up of the LU",
        "chain_speedup": "speed-up of two chains",
    }
    show_table((), [(label, f"{result[key]:.3f}") for key, label in labels.items()])
