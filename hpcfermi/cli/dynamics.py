"""`hpcfermi dynamics`."""

import math
from collections.abc import Callable
from pathlib import Path
from typing import Any

import click
import numpy as np

from hpcfermi.cli.analyze import directories_argument, skip_option
from hpcfermi.cli.common import PATH, Output, json_option, show_table, show_warnings
from hpcfermi.dynamics.answer import Answer, Request
from hpcfermi.dynamics.kinds import GREEN
from hpcfermi.report.dynamics_figures import FORMATS, vector_text, write_dynamics_figures
from hpcfermi.report.tables import printable
from hpcfermi.stats.ensemble import open_ensemble
from hpcfermi.stats.reliability import Reliability
from hpcfermi.support.errors import InputError

_COLUMNS = ("omega", "low", "best", "high")
_POINTS_IN_RANGE = 101


def _listed(kind: type, what: str) -> Callable[[object, click.Parameter, str | None], Any]:
    """Reads an option's values between commas."""

    def read(_context: object, parameter: click.Parameter, text: str | None) -> Any:
        try:
            return None if text is None else tuple(map(kind, text.strip("()[] ").split(",")))
        except ValueError:
            raise InputError(f"{parameter.opts[0]} {text}: give {what}, joined by commas") from None

    return read


@click.command()
@directories_argument
@click.option(
    "--observable",
    "name",
    metavar="NAME",
    default=GREEN,
    show_default=True,
    help="One of the names above.",
)
@click.option(
    "--index",
    metavar="I",
    callback=_listed(int, "whole numbers"),
    help="The number of the mode, or the wave vector's, or its place on each axis, as 2,2.  "
    "[default: the mode at the Fermi surface; the wave vector with the largest response]",
)
@click.option(
    "--momentum",
    metavar="P",
    callback=_listed(float, "numbers"),
    help="In place of --index, take the nearest to this size, or to a vector such as 3.14,0.",
)
@click.option(
    "--width",
    metavar="W",
    type=float,
    help="The Gaussian's standard deviation, in the job's unit of energy.  "
    "[default: the finest that the data resolve]",
)
@click.option(
    "--range",
    "ends",
    metavar="FROM TO",
    type=float,
    nargs=2,
    help=f"Give {_POINTS_IN_RANGE} frequencies between these.  [default: where the spectrum lies]",
)
@click.option(
    "--figures",
    "folder",
    type=PATH,
    help="Draw into this directory: the spectrum, its map over the momenta, and with A the "
    "radio-frequency spectrum.",
)
@click.option(
    "--format",
    "kind",
    type=click.Choice(FORMATS, case_sensitive=False),
    help="The format of --figures.  [default: png]",
)
@skip_option
@json_option
def dynamics(
    directories: tuple[Path, ...],
    name: str,
    index: tuple[int, ...] | None,
    momentum: tuple[float, ...] | None,
    width: float | None,
    ends: tuple[float, float] | None,
    folder: Path | None,
    kind: str | None,
    skip: int,
    output: Output,
) -> None:
    """Find a spectrum in real frequency, from a run with measure = "green" or "all".

    Noisy data in imaginary time fix a spectrum only under a Gaussian. `low` and `high` hold that
    smeared spectrum with 95% confidence, at all frequencies at once. They assume only that it is
    positive. `best` is one smooth estimate between them. Several runs are pooled.

    \b
    green_function           the spectral function A(p, ω), with ω from μ
    radio_frequency          the radio-frequency spectrum, per particle
    density_correlator       the structure factor S(q, ω) of the density
    spin_correlator          that of the spin
    current_correlator       the conductivity
    spin_current_correlator  the spin conductivity
    shear_correlator         the shear viscosity

    Add _up or _down to the first two for one spin.
    """
    if kind and not folder:
        raise InputError("--format: goes with --figures; name a directory for the figures")
    if ends and not -math.inf < ends[0] < ends[1] < math.inf:
        raise InputError("--range: give two frequencies, the lower first")
    omega = np.linspace(*ends, _POINTS_IN_RANGE) if ends else None
    request = Request(name, index, None if momentum is None else np.array(momentum), width, omega)
    ensemble = open_ensemble(directories, skip)
    ensemble.require_measurements()
    answer = Answer(Reliability(ensemble), request)
    paths, doubts = write_dynamics_figures(answer, folder, kind or "png") if folder else ([], [])
    document: dict[str, Any] = answer.document(*doubts) | {"figures": paths}
    output.result(document | {key: document[key].tolist() for key in _COLUMNS}, _show)
    show_warnings(document["findings"])


def _show(document: dict[str, Any]) -> None:
    decimals = max(3 - math.floor(math.log10(max(document["high"]) or 1)), 0)
    rows = zip(*(document[key] for key in _COLUMNS), strict=True)
    show_table(_COLUMNS, ([f"{w:.4g}", *(f"{v:.{decimals}f}" for v in own)] for w, *own in rows))
    width, fit = document["width"], document["fit"]
    facts = [("spectrum", document["meaning"])]
    if (momentum := document["momentum"]) is not None:
        text = f"{vector_text(momentum)}, at --index {document['index']}"
        if k_fermi := document["k_fermi"]:
            text += f"; its size is {math.hypot(*momentum) / k_fermi:.3g} k_F"
        facts.append(("momentum", text))
    if (mu := document["chemical_potential"]) is not None:
        facts.append(("ω counts from", f"μ = {mu:.5g}, the free energy of one more particle"))
    data = f"{fit['bins']} bins" if fit["bins"] else "no noise"
    facts += [
        ("width", f"{width:.4g} = {width / document['temperature']:.3g} T, of the Gaussian"),
        ("band", "holds the smeared spectrum at 95%, for this box and this time step"),
        (
            "fit",
            f"χ² = {fit['chi_squared']:.1f} at best and {fit['limit']:.1f} at the band's edge, "
            f"from {fit['times']} times with {data}",
        ),
    ]
    show_table((), facts + [("wrote", printable(path)) for path in document["figures"]])
