"""The relaxation rates of the 2D liquid: their tables for tables.py, and a panel for draw.py."""

import math
from typing import Any

from hpcfermi.observables.catalogue.rates import ShearRelaxationRate, SpinRelaxationRate
from hpcfermi.report.style import marks
from hpcfermi.scans.fits import Datum
from hpcfermi.scans.flatness import flatness
from hpcfermi.stats.transport import collisions_of, coupling_squared

from . import liquid, liquid_plan
from .panels import PLACES, legend, points
from .results import Pair, Record, Results, having, propagate
from .words import Table, written

RATES = {kind.name: kind for kind in (SpinRelaxationRate, ShearRelaxationRate)}
# The run of the series "coupling" that each other series passes through.
_SHARED = {"temperature": "0.4", "cutoff": "0.3", "step": "0.4"}


def series(results: Results, place: str) -> list[Record]:
    """The runs along one of the `PLACES`."""
    shared = [r for r in results["rates/coupling"] if r["name"] == _SHARED.get(place)]
    return sorted(results[f"rates/{place}"] + shared, key=PLACES[place][1])


def over_second_order(record: Record, name: str) -> Pair | None:
    """A rate over its second order, on the same modes and at the same time step."""
    scale = record["transport"][name]["second_order"]
    return (record[name][0] / scale, record[name][1] / scale) if name in record else None


def measured(results: Results) -> Table:
    """Each rate over E_F, its second order, their ratio, and the coefficient of the model."""
    yield "series", "gN₀", "T", "v_F Λ/T", "slices", "sign", *RATES, "minutes"
    for place in ("coupling", *_SHARED):
        for r in series(results, place):
            cells = []
            for name in RATES:
                own = r["transport"][name]
                model = own["model"] and written((own["model"]["value"], own["model"]["error"]))
                ratio = written(over_second_order(r, name))
                cells.append(f"{written(r.get(name))}; {own['second_order']:.4f}; {ratio}; {model}")
            keys = r["coupling"], r["temperature"], 2 * r["cutoff"] / r["temperature"], r["slices"]
            signs = f"{r['negative_signs']} of {r['measurements']}"
            yield place, *(f"{key:.3g}" for key in keys), signs, *cells, f"{r['seconds'] / 60:.1f}"


def _effective_coupling(record: Record) -> Pair:
    """2/χ₀ − 2/χ, which the plateau test of a scan matches."""
    return propagate(lambda v: 2 / record["free_response"] - 2 / v[0], [record["dm_dh"]])


def _matched(record: Record, widest: Record, name: str) -> Pair:
    """A rate at the effective coupling of the widest shell."""
    pairs = record[name], _effective_coupling(record), _effective_coupling(widest)
    return propagate(lambda v: v[0] * (v[2] / v[1]) ** 2, pairs)


def plateau(results: Results) -> Table:
    """The rates against Λ at a matched coupling, and the bounds on their change at 95%."""
    yield "rate", "matched values", "range of Λ/p_F", "constant to", "changes by at least"
    for name in RATES:
        records = having(series(results, "cutoff"), name)
        pairs = [_matched(record, records[-1], name) for record in records]
        data = [
            Datum(x=r["cutoff"], value=v, error=e) for r, (v, e) in zip(records, pairs, strict=True)
        ]
        for own in flatness(data):
            bounds = (f"{bound:.0%}" for bound in (own["constant_to"], own["changes_by"]))
            yield (
                name,
                ", ".join(map(written, pairs)),
                "{:.2f} to {:.2f}".format(*own["range"]),
                *bounds,
            )


def second_orders(steps: int, width: float, temperature: float) -> list[float]:
    """Both rates over (gN₀)²T² at second order, without a time step; Λ = width·δp."""
    theory = liquid.shell_job(
        liquid_plan.shell(steps, 1.0, width) | {"time.temperature": temperature}
    ).theory
    each = (collisions_of(kind(theory), 1 / (2 * math.pi)) for kind in RATES.values())
    return [own.rate() * coupling_squared(theory) / temperature**2 for own in each if own]


def wider_shells(results: Results) -> Table:
    """The second order over (gN₀)²T², in wider shells and larger boxes than the runs have."""
    yield "T", "p_F/δp", "v_F Λ/T", *RATES
    for temperature, steps, widths in (
        (0.8 / 6, 6, (2, 3, 4)),
        (0.8 / 6, 12, (4,)),
        (0.8 / 12, 12, (2,)),
        (0.8 / 24, 24, (2, 3, 4, 6, 8)),
    ):
        for width in widths:
            values = (f"{own:.2f}" for own in second_orders(steps, width, temperature))
            yield f"{temperature:.3f}", steps, f"{2 * width / steps / temperature:.3g}", *values


def panel(axes: Any, results: Results, place: str) -> None:
    """Both rates along one of the `PLACES`, beside their second order."""
    (label, position), records = PLACES[place], series(results, place)
    for index, name in enumerate(RATES):
        rows = [(position(r), *r[name]) for r in having(records, name)]
        points(axes, rows, style := marks(index), name.split("_")[0])
        theory = [r["transport"][name]["second_order"] for r in records]
        axes.plot(list(map(position, records)), theory, color=style["color"], linewidth=0.8)
    axes.set(xlabel=label, ylabel="relaxation rate $Γ/E_F$", ylim=(0, None))
    legend(axes, "upper left")


TABLES = measured, plateau, wider_shells
