"""`hpcfermi export`."""

from pathlib import Path

import click
import numpy as np

from hpcfermi.cli.analyze import directories_argument, skip_option
from hpcfermi.cli.common import PATH, show_warnings
from hpcfermi.stats.ensemble import open_ensemble
from hpcfermi.stats.export import export_bins
from hpcfermi.stats.reliability import Reliability
from hpcfermi.storage.exports import check_export_place, write_export


@click.command()
@directories_argument
@click.option("--observable", "name", required=True, help="Its name, such as green_function.")
@click.option("--count", default=32, show_default=True, help="The bins, over all chains.")
@click.option("--output", "target", type=PATH, required=True, help="The file, ending in .npz.")
@skip_option
def export(directories: tuple[Path, ...], name: str, count: int, target: Path, skip: int) -> None:
    """Write an observable's bins, mean and covariance for another program, as NumPy's .npz.

    Programs for analytic continuation want G(τ, p) in this form. Several runs are pooled.
    """
    check_export_place(target)
    ensemble = open_ensemble(directories, skip)
    ensemble.require_measurements()
    arrays, doubts = export_bins(Reliability(ensemble), name, count)
    write_export(target, arrays)
    print(f"wrote {target}: {', '.join(f'{key} {np.shape(own)}' for key, own in arrays.items())}")
    show_warnings([*ensemble.findings, *doubts])
