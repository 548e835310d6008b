"""Means and their errors by the Γ-method of pyerrors, with chains as replicas."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, TypeAlias

import numpy as np
import pyerrors

from hpcfermi.support.arrays import Array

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
    # Left to itself, pyerrors measures fluctuations from each chain's own mean. That hides the
    # scatter between chains, and makes the errors of many short chains too small.
    common = np.concatenate(chains).mean(dtype=float)
    deviations = [np.asarray(chain, dtype=float) - common for chain in chains]
    return pyerrors.Obs(deviations, names, means=np.zeros(len(chains))) + common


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


def autocorrelation(quantity: Any) -> tuple[Array, Array, int]:
    """ρ(t) to some way beyond the last time of its sum, Bartlett's errors of it, and that time."""
    quantity.gamma_method()
    (name,) = quantity.mc_names
    last = quantity.e_windowsize[name]
    rho = quantity.e_rho[name][: max(2 * last, 10) + 1]
    variances = (2 * np.cumsum(rho**2) - 1) / quantity.N
    return rho, np.sqrt(np.append(0, variances[:-1])), last


def chain_series(quantity: Any) -> Chains:
    """The value from each sweep alone, to first order; no chains for a plain number."""
    if not isinstance(quantity, pyerrors.Obs):
        return []
    return [quantity.value + quantity.deltas[name] for name in quantity.names]


def chain_means(quantity: Any) -> tuple[Array, Array]:
    """The value from each chain alone, to first order, and the error that its length implies."""
    quantity.gamma_method()
    chains = [quantity.deltas[name] for name in quantity.names]
    values = quantity.value + np.array([chain.mean() for chain in chains])
    return values, quantity.dvalue * np.sqrt(quantity.N / np.array([len(c) for c in chains]))
