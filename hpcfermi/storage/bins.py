"""Averaging arrays over ever more sweeps as a run grows, so that it stays small.

The bins follow from the number of each measured sweep alone. Where a checkpoint cuts one, the next
file begins with that same bin, made longer. So no value depends on where a run has stopped.
"""

import math
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from hpcfermi.storage.hdf5 import reading
from hpcfermi.support.arrays import Array

# The dataset with the sweeps in each bin. Without it, every array has a row for each sweep.
PIECES = "bins/sweeps"
# That with the log of each bin's Σ|R|.
_LOG_SIZES = "bins/log_size"
# What Python adds to each value that waits in a list.
_OVERHEAD_BYTES = 64


def bin_size(sweep: int) -> int:
    """That of the bin with this measured sweep, from 0. It doubles every 128 bins after 256."""
    return 1 << max(sweep.bit_length() - 8, 0)


def last_bins(path: Path, chains: range) -> list[dict[str, Any]]:
    """For some chains, the last row of all that a file of measurements holds by bin."""
    with reading(path) as file:
        names: list[str] = []
        file.visit(names.append)
        arrays = [
            n for n in names if getattr(file[n], "ndim", 0) > 2 and not n.startswith("saved/")
        ]
        kept = [*arrays, PIECES, _LOG_SIZES] if PIECES in file else []
        return [{name: file[name][chain, -1] for name in kept} for chain in chains]


class Waiting:
    """One chain's measurements since the last checkpoint, which ended with the bin `last`."""

    def __init__(self, binned: bool, last: Mapping[str, Any] = {}) -> None:
        self.series: dict[str, list[Any]] = {}
        self.size = 0
        self._binned, self.last = binned, last

    def add(self, sweep: int, record: Mapping[str, Any], extras: Mapping[str, Any]) -> None:
        """Take a sweep's series, and some `extras` that are never binned."""
        arrays = {name: value for name, value in record.items() if np.ndim(value)}
        last, log_size = self.last, record["log_abs_r"]
        row = arrays | {PIECES: 1, _LOG_SIZES: log_size} if self._binned else {}
        # A launch that measures other arrays begins a bin of its own.
        if joins := self._binned and sweep % bin_size(sweep) > 0 and row.keys() == last.keys():
            # A bin holds the mean of Re(O R)/|R| with the weights |R|.
            log_total = np.logaddexp(last[_LOG_SIZES], log_size)
            share = math.exp(log_size - log_total)
            row = {name: last[name] + share * (own - last[name]) for name, own in arrays.items()}
            row |= {PIECES: last[PIECES] + 1, _LOG_SIZES: log_total}
        self.last = row
        for name, value in {**record, **extras, **row}.items():
            rows = self.series.setdefault(name, [])
            if joins and rows and name in row:
                rows[-1] = value
            else:
                rows.append(value)
                self.size += np.asarray(value).nbytes + _OVERHEAD_BYTES


def joined_pieces(pieces: Array, skip: int, size: int) -> tuple[Array, Array]:
    """For bins of this size after `skip` sweeps: the first stored bin of each, and its first sweep.

    A stored bin that the skip cuts is left out. A short bin at the end joins the one before.
    """
    starts, total = np.cumsum(pieces) - pieces, pieces.sum()
    kept = np.flatnonzero(starts >= skip)
    last = max(total // size - 1, 0)
    firsts = kept[np.diff(np.minimum(starts[kept] // size, last), prepend=-1) > 0]
    return firsts, starts[firsts] - skip
