"""Means and their errors by the Γ-method of pyerrors, with chains as replicas."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, TypeAlias

import numpy as np
import pyerrors

from hpcfermi.arrays import Array

# One series for each chain, sweeps along the first axis. The lengths may differ.
Chains: TypeAlias = Sequence[Array]

# pyerrors takes no shorter replica.
MIN_LENGTH = 5


@dataclass(frozen=True)
class Estimate:
    """A value, its standard error, and its autocorrelation time in sweeps (0.5 for none)."""

    value: float
    error: float | None = None
    tau_int: float | None = None


def mean(chains: Chains, ensemble: str) -> Any:
    """The mean as a pyerrors.Obs, or as a float if a chain is too short for an error.

    Means with the same `ensemble` name count as correlated, sweep by sweep.
    """
    if min(map(len, chains)) < MIN_LENGTH:
        return np.concatenate(chains).mean()
    names = [f"{ensemble}|r{index}" for index in range(len(chains))]
    return pyerrors.Obs([np.asarray(chain, dtype=float) for chain in chains], names)


def estimate(quantity: Any) -> Estimate:
    """The error of a mean, or of any function of means."""
    if not isinstance(quantity, pyerrors.Obs):
        return Estimate(float(quantity))
    scatter = max(np.abs(deltas).max() for deltas in quantity.deltas.values())
    if not (math.isfinite(quantity.value) and scatter < 1e150):
        return Estimate(float(quantity.value))
    # Scatter at the level of rounding is a constant, whose autocorrelation means nothing.
    if scatter <= 1e-12 * abs(quantity.value):
        return Estimate(float(quantity.value), 0.0, 0.5)
    quantity.gamma_method()
    return Estimate(float(quantity.value), float(quantity.dvalue), max(quantity.e_tauint.values()))
