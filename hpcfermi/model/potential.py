"""An interaction with a range: (g/2V) Σ_q v(q) :ρ_q ρ_−q:, with v(0) = 1 and v ≥ 0.

The field keeps its independent sites, and each momentum transfer q of the vertex gains √v(q).
"""

import math
from typing import Annotated, Any

import numpy as np
from pydantic import BeforeValidator

from hpcfermi.job.hints import choice_hint
from hpcfermi.job.settings import Settings
from hpcfermi.support.arrays import Array
from hpcfermi.support.errors import InputError

_NAMES = ("contact", "yukawa", "gaussian")


def _potential(value: Any) -> Any:
    if isinstance(value, str) and (word := value.strip().lower()) in _NAMES:
        return word
    try:
        table = np.array(value, dtype=float)
    except (TypeError, ValueError):
        table = np.empty(0)
    if table.ndim != 2 or table.shape[1] != 2 or len(table) < 2 or not np.isfinite(table).all():
        hint = choice_hint(value.lower(), _NAMES) if isinstance(value, str) else ""
        listing = ", ".join(f'"{name}"' for name in _NAMES)
        raise ValueError(f"write one of {listing}, or two or more pairs [|q|, v]{hint}")
    if (table[:, 1] < 0).any():
        raise ValueError(
            "v must not be negative, since the field carries √v; for an attraction at every q, "
            "make field.contact_coupling negative"
        )
    if table[0].tolist() != [0, 1] or (np.diff(table[:, 0]) <= 0).any():
        raise ValueError(
            "start with [0, 1] and let |q| rise; the strength at q = 0 is field.contact_coupling"
        )
    return tuple(map(tuple, table.tolist()))


# The value of `field.potential`.
Potential = Annotated[str | tuple[tuple[float, float], ...], BeforeValidator(_potential)]


def has_range(job: Settings) -> bool:
    """Whether the job's interaction is no contact."""
    return job["field.potential"] not in (None, "contact")


def check_potential(job: Settings) -> None:
    """Refuse keys that do not go with the job's potential."""
    needs_range = job["field.potential"] in _NAMES[1:]
    if needs_range and job["field.range"] is None:
        raise InputError(f'field.range: missing; potential "{job["field.potential"]}" needs it')
    if job["field.range"] is not None and not needs_range:
        raise InputError(
            'field.range: only a field.potential of "yukawa" or "gaussian" has one; choose one of '
            "those, or remove the key"
        )
    if has_range(job) and job.field.channel == "spin":
        raise InputError(
            'field.channel: "spin" can stand only for a contact, not for this field.potential; '
            'use "charge", or remove the key'
        )
    if has_range(job) and job["field.scattering_length"] is not None:
        raise InputError(
            "field.scattering_length: sets the coupling of a contact only; with this "
            "field.potential give field.contact_coupling"
        )


def form_factor(job: Settings, transfers: Array) -> Array:
    """v at these |q|. Beyond the end of a table it keeps its last value."""
    potential = job["field.potential"]
    if not isinstance(potential, str):
        return np.interp(transfers, *np.transpose(potential))
    squares = (transfers * (job["field.range"] or 0.0)) ** 2
    if potential == "yukawa":
        return (1 + squares) ** (-0.5 if job["fermions.dim"] == 2 else -1.0)
    return np.exp(-squares / 2)


def exchange_share(job: Settings, p_fermi: float) -> float:
    """The mean of v between a particle on the Fermi surface and those of the Fermi sea."""
    # A transfer q = 2p_F·cos θ ends inside the sea if it lies within θ of the inward normal.
    nodes, weights = np.polynomial.legendre.leggauss(200)
    angles, dim = (nodes + 1) * math.pi / 4, job["fermions.dim"]
    cone = (1.0, angles, 1 - np.cos(angles))[dim - 1]
    weights = weights * cone * np.cos(angles) ** (dim - 1) * np.sin(angles)
    share = np.average(form_factor(job, 2 * p_fermi * np.cos(angles)), weights=weights)
    # Rounded, so that a run is continued with the same default μ on any machine.
    return round(float(share), 8)
