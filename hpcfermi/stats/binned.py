"""Reweighted means with one row for each bin of sweeps, which is how arrays are stored."""

from collections.abc import Sequence

import numpy as np

from hpcfermi.stats.means import Mean, reweighted_mean
from hpcfermi.storage.bins import bin_size, joined_pieces
from hpcfermi.storage.reader import StoredRun
from hpcfermi.support.arrays import Array


class Bins:
    """Those of some runs' chains, one chain after another. A run's are all as long as its last."""

    def __init__(self, runs: Sequence[StoredRun], skip: int) -> None:
        self._runs, self._skip, self._firsts, lengths, kept = runs, skip, [], [], []
        for run in runs:
            size = bin_size(run.sweeps - 1) if run.pieces.max() > 1 else 1
            # A chain needs some bins, however much of it is skipped.
            size = min(size, 1 << max((run.sweeps - skip) // 8, 1).bit_length() - 1)
            firsts, starts = joined_pieces(run.pieces, skip, size)
            self._firsts.append(firsts)
            chains, sweeps = run.job["run.chains"], run.sweeps - skip
            lengths += [np.diff([0, *starts[1:], sweeps])] * chains
            kept += [np.arange(sweeps) >= (starts[0] if len(starts) else sweeps)] * chains
        # The sweeps in each bin, and for each sweep whether the skip has left its stored bin whole.
        self.lengths, self._kept = np.concatenate(lengths), np.concatenate(kept)

    def sums(self, values: Array) -> Array:
        """Over each bin, of a value for each sweep."""
        return np.add.reduceat(values * self._kept, np.cumsum(self.lengths) - self.lengths)

    def array_sums(self, name: str, shape: tuple[int, ...], sizes: Sequence[Array]) -> Array:
        """The same of a stored array times |R|, given that for each chain."""
        found, chains = [], iter(sizes)
        for run, firsts in zip(self._runs, self._firsts, strict=True):
            starts = np.cumsum(run.pieces) - run.pieces
            for rows in run.read_rows({name: shape})[name]:
                weights = np.add.reduceat(np.pad(next(chains), (self._skip, 0)), starts)
                measured = run.measured(name)[starts]
                rows[~measured] = 0
                rows *= weights.reshape(-1, *[1] * len(shape))
                found.append(np.add.reduceat(rows, firsts) if len(firsts) else 0 * rows[:1])
        return np.concatenate(found)

    def mean(self, sums: Array, sizes: Array, cosines: Array, measured: Array) -> Mean:
        """`reweighted_mean`, from the `sums` of its first argument times `sizes`."""
        weights = self.sums(sizes * measured)
        safe = np.where(weights > 0, weights, 1)
        phased = sums / safe.reshape(-1, *[1] * (sums.ndim - 1))
        cosines = self.sums(sizes * cosines * measured) / safe
        return reweighted_mean(phased, weights, cosines, self.sums(1 * measured) > 0)

    def by_sweep(self, number: Mean) -> Mean:
        """A mean that is one number, with each bin's effect spread over its sweeps."""
        effects = np.repeat(number.effects * self.lengths.mean() / self.lengths, self.lengths)
        return Mean(np.append(number.value, effects), np.repeat(number.measured, self.lengths))
