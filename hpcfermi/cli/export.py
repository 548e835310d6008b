"""`hpcfermi export`."""

import io
from pathlib import Path

import click
import numpy as np

from hpcfermi.cli.analyze import directories_argument, skip_option
from hpcfermi.cli.common import PATH, show_warnings
from hpcfermi.errors import InputError
from hpcfermi.stats.ensemble import open_ensemble
from hpcfermi.stats.export import export_bins
from hpcfermi.stats.reliability import Reliability
from hpcfermi.storage.files import write_bytes
from hpcfermi.storage.places import is_free_for, occupied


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
    if target.suffix != ".npz":
        raise InputError(f"--output {target}: name a file that ends in .npz")
    if not is_free_for(target, rb"PK.{28}bins\.npy"):
        raise occupied("--output", target, "an export")
    ensemble = open_ensemble(directories, skip)
    ensemble.require_measurements()
    arrays, warnings = export_bins(Reliability(ensemble), name, count)
    np.savez(stream := io.BytesIO(), **arrays)
    target.parent.mkdir(parents=True, exist_ok=True)
    write_bytes(target, stream.getvalue())
    print(f"wrote {target}: {', '.join(f'{key} {np.shape(own)}' for key, own in arrays.items())}")
    show_warnings([*ensemble.warnings, *warnings])
