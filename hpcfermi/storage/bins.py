"""Averaging arrays over ever more sweeps as a run grows, so that it stays small.

The bins follow from the number of each measured sweep alone. A checkpoint may cut one in two, so a
file holds pieces of bins, and a reader joins them again.
"""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from hpcfermi.arrays import Array

# The dataset with the sweeps in each piece. Without it, every array has a row for each sweep.
PIECES = "bins/sweeps"
# What Python adds to each value that waits in a list.
_OVERHEAD_BYTES = 64


def bin_size(sweep: int) -> int:
    """That of the bin with this measured sweep, from 0. It doubles every 128 bins after 256."""
    return 1 << max(sweep.bit_length() - 8, 0)


class Waiting:
    """One chain's measurements since the last checkpoint."""

    def __init__(self, binned: bool) -> None:
        self.series: dict[str, list[Any]] = {}
        self.size = 0
        self._binned, self._log_total = binned, -math.inf

    def add(self, sweep: int, record: Mapping[str, Any], extras: Mapping[str, Any]) -> None:
        """Take a sweep's series, and some `extras` that are never binned."""
        joins = self._binned and bool(self.series) and sweep % bin_size(sweep) > 0
        # A piece holds the mean of Re(O R)/|R| with the weights |R|.
        log_size = record["log_abs_r"]
        self._log_total = np.logaddexp(self._log_total, log_size) if joins else log_size
        for name, value in (*record.items(), *extras.items()):
            rows = self.series.setdefault(name, [])
            if joins and np.ndim(value) and name in record:
                rows[-1] += math.exp(log_size - self._log_total) * (value - rows[-1])
            else:
                rows.append(value)
                self.size += np.asarray(value).nbytes + _OVERHEAD_BYTES
        if joins:
            self.series[PIECES][-1] += 1
        elif self._binned:
            self.series.setdefault(PIECES, []).append(1)


def joined_pieces(pieces: Array, skip: int, size: int) -> tuple[Array, Array]:
    """For bins of this size after `skip` sweeps: the first piece of each, and its first sweep.

    A piece that the skip cuts is left out. A short bin at the end joins the one before.
    """
    starts, total = np.cumsum(pieces) - pieces, pieces.sum()
    kept = np.flatnonzero(starts >= skip)
    last = max(total // size - 1, 0)
    firsts = kept[np.diff(np.minimum(starts[kept] // size, last), prepend=-1) > 0]
    return firsts, starts[firsts] - skip
