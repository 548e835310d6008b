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
    """The mean as a pyerrors.Obs; a float if a chain is too short for an error, or not finite.

    Means with the same `ensemble` name count as correlated, sweep by sweep.
    """
    if not all(np.isfinite(chain).all() for chain in chains):
        return np.float64(math.nan)
    if min(map(len, chains)) < MIN_LENGTH:
        return np.concatenate(chains).mean()
    names = [f"{ensemble}|r{index:05d}" for index in range(len(chains))]
    result = pyerrors.Obs([np.asarray(chain, dtype=float) for chain in chains], names)
    # pyerrors measures fluctuations from each chain's own mean. That hides the scatter between
    # chains, and makes the errors of many short chains too small. Take them from the common mean.
    for name in names:
        result.deltas[name] += result.r_values[name] - result.value
        result.r_values[name] = result.value
    return result


def estimate(quantity: Any) -> Estimate:
    """The error of a mean, or of any function of means."""
    if not isinstance(quantity, pyerrors.Obs):
        return Estimate(float(quantity))
    scatter = max(np.abs(deltas).max() for deltas in quantity.deltas.values())
    if not (math.isfinite(quantity.value) and scatter < 1e140):
        return Estimate(float(quantity.value))
    quantity.gamma_method()
    # Scatter at the level of rounding is a constant, whose autocorrelation means nothing.
    if scatter <= 1e-12 * abs(quantity.value):
        return Estimate(float(quantity.value), 0.0, 0.5)
    tau_int = float(max(quantity.e_tauint.values()))
    return Estimate(float(quantity.value), float(quantity.dvalue), tau_int)
