"""The gas that a user states in the table [gas]: its dimension, its density and its interaction."""

import difflib
import math
import numbers
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

from hpcfermi.closed_forms.free_gas import SOLID_ANGLE
from hpcfermi.closed_forms.scattering import UNITARY, inverse_strength
from hpcfermi.continuum import systems
from hpcfermi.job.schema import whole
from hpcfermi.job.values import plain
from hpcfermi.support.errors import InputError

WAVELENGTH = math.sqrt(2 * math.pi)
# The two ways to say how dense the gas is, each with its ways to give the interaction.
_INTERACTIONS = {
    "beta_mu": ("lambda_over_a", "beta_binding"),
    "t_over_t_fermi": ("inverse_kfa", "binding_over_e_fermi", "log_kfa"),
}
KEYS = ("dim", *_INTERACTIONS, *(key for keys in _INTERACTIONS.values() for key in keys))
KEYS += systems.KEYS
# Beyond these, a number leaves the range that the calculation can hold.
_LARGEST, _DEEPEST, _MOST_DILUTE = 1e6, 100.0, 30.0
# The E_B/T from which pairs are tight, if they are also bound by more than E_F.
_TIGHT = 4.0
# The E_B·E_F/T² from which they are slow in a superfluid too.
_GAPPED = 10.0


def fermi_momentum(dim: int, density: float) -> float:
    """That of a free gas of this density."""
    return 2 * math.pi * (dim * density / (2 * SOLID_ANGLE[dim])) ** (1 / dim)


def fermi_density(dim: int, fermi_energy: float) -> float:
    """The density of a free gas with this Fermi energy."""
    return (math.sqrt(2 * fermi_energy) / fermi_momentum(dim, 1.0)) ** dim


@dataclass(frozen=True)
class Gas:
    """It has either a `mu` or a `density`. The units are m = T = 1, and at T = 0, m = E_F = 1."""

    dim: int
    mu: float | None
    density: float | None
    # 1/a; None without an interaction.
    inverse_length: float | None
    # As the user gave them, with one value each.
    keys: Mapping[str, float] = field(compare=False)
    # Whether a result is wanted that fixed numbers would not give.
    needs_mu: bool = False
    ground: systems.Ground | None = None

    @property
    def name(self) -> str:
        """That of its directory."""
        name = ",".join(f"{key}={value:.10g}" for key, value in self.keys.items())
        if self.ground:
            return ",".join([name, *(f"{key}={own}" for key, own in self.ground.keys.items())])
        return name + ",open" * (self.needs_mu and self._has_tight_pairs)

    @property
    def stated(self) -> dict[str, Any]:
        """All its keys, as JSON values."""
        keys = {key: own if math.isfinite(own) else str(own) for key, own in self.keys.items()}
        if not self.ground:
            return keys
        reach = self.ground.effective_range
        return keys | self.ground.keys | ({"kf_effective_range": reach} if reach else {})

    @property
    def is_free(self) -> bool:
        """Whether it has no interaction."""
        return self.inverse_length is None

    @property
    def is_repulsive(self) -> bool:
        """Only a gas on a line can be."""
        return self.dim == 1 and (self.inverse_length or 0) < 0

    @property
    def length(self) -> float | str:
        """Its scattering length, as a job has it."""
        return 1 / self.inverse_length if self.inverse_length else UNITARY

    @property
    def strength(self) -> float:
        """The part of 1/g that is left in the continuum."""
        return inverse_strength(self.dim, 1.0, self.length)

    @property
    def binding(self) -> float:
        """E_B, or 0 if no pair is bound."""
        return max(self.inverse_length or 0.0, 0.0) ** 2

    def pressure(self, energy: Any, contact: Any) -> Any:
        """Per particle, by Tan's relation. Its second term comes from scaling a."""
        inverse = self.inverse_length or 0.0
        factors = 1 / (2 * inverse) if inverse else 0.0, 1 / (2 * math.pi), inverse / (4 * math.pi)
        return (2 * energy + factors[self.dim - 1] * contact) / self.dim

    @property
    def _has_tight_pairs(self) -> bool:
        if not self.density:
            return False
        fermi_energy = fermi_momentum(self.dim, self.density) ** 2 / 2
        # The square of a superfluid's gap is about 2·E_B·E_F.
        gapped = self.dim > 1 and self.binding > max(1, _GAPPED / fermi_energy)
        return gapped or self.binding > max(_TIGHT, fermi_energy)

    @property
    def has_fixed_numbers(self) -> bool:
        """Tight pairs seldom enter or leave a box, so at a given density it gets a set number."""
        return self._has_tight_pairs and not self.needs_mu


def _number(key: str, value: Any, otherwise: str = ", or a list of such") -> float:
    if isinstance(value, bool) or not isinstance(value, numbers.Real) or value != value:
        cure = "write a number, with a decimal point and no quotes" + otherwise
        raise InputError(f"gas.{key}: {value!r:.60} is not valid: {cure}")
    if _LARGEST < abs(float(value)) < math.inf:
        raise InputError(f"gas.{key}: its size must be under {_LARGEST:g}")
    return float(value) + 0.0


def _inverse_length(
    dim: int, key: str, value: float, k_fermi: float, unit: str = "T"
) -> float | None:
    if key == "log_kfa":
        if dim != 2:
            raise InputError("gas.log_kfa: belongs to dim = 2; give gas.inverse_kfa")
        inverse = k_fermi * math.exp(min(-value, 100))
    elif "binding" in key:
        if value < 0:
            raise InputError(f"gas.{key}: a binding energy is positive; leave out the sign")
        inverse = math.sqrt(value) * (1 if key == "beta_binding" else k_fermi / math.sqrt(2))
    else:
        inverse = value * (1 / WAVELENGTH if key == "lambda_over_a" else k_fermi)
    if inverse == -math.inf if dim == 3 else abs(inverse) < 1e-90:
        return None
    if dim == 2 and inverse < 0:
        raise InputError(
            f"gas.{key}: in two dimensions the scattering length is positive, and a repulsion has "
            "no continuum limit; give a positive value"
        )
    if inverse == -math.inf:
        raise InputError(f"gas.{key}: an infinite repulsion is out of reach; give a finite value")
    if inverse > math.sqrt(_DEEPEST):
        raise InputError(
            f"gas.{key}: pairs that are bound by more than {_DEEPEST:g} {unit} are out of reach; "
            f"choose a weaker attraction{' or a warmer gas' * (unit == 'T')}"
        )
    return inverse


def _gas(keys: dict[str, float], ground: systems.Ground | None) -> Gas:
    (_, dim), (kind, level), (key, value) = keys.items()
    dim = int(dim)
    if kind == "beta_mu":
        gas = Gas(dim, level, None, _inverse_length(dim, key, value, math.nan), keys)
        if not -_MOST_DILUTE <= level + gas.binding / 2 < math.inf:
            raise InputError(
                f"gas.beta_mu: must be finite, and at most {_MOST_DILUTE:g} below −βE_B/2, where "
                "the gas has long been ideal"
            )
        return gas
    if ground:
        inverse = _inverse_length(dim, key, value, math.sqrt(2), "E_F")
        if inverse is None and ground.effective_range:
            raise InputError("gas.kf_effective_range: a free gas has none; remove the key")
        return Gas(dim, None, fermi_density(dim, 1.0), inverse, keys, ground=ground)
    if 0 < level < 1 / _LARGEST:
        raise InputError("gas.t_over_t_fermi: so cold a gas is out of reach; 0 is the ground state")
    if not 0 < level < math.inf:
        raise InputError("gas.t_over_t_fermi: a temperature is positive and finite, or 0")
    inverse = _inverse_length(dim, key, value, math.sqrt(2 / level))
    return Gas(dim, None, fermi_density(dim, 1 / level), inverse, keys)


def _table(tables: Mapping[str, Any]) -> dict[str, Any]:
    table = tables.get("gas")
    if not isinstance(table, Mapping):
        raise InputError(
            "[gas]: missing; `hpcfermi solve` reads that table alone, as in the unitary-gas.toml "
            "of `hpcfermi init`. A job with [fermions] is for `hpcfermi run`"
        )
    for name in sorted(map(str, tables.keys() - {"gas"})):
        raise InputError(f"{name}: `hpcfermi solve` chooses all that is not in [gas]; remove it")
    for key in sorted(map(str, table.keys() - KEYS)):
        near = difflib.get_close_matches(key.lower(), KEYS, n=1)
        cure = f"did you mean gas.{near[0]}?" if near else f"use those of {', '.join(KEYS)}"
        raise InputError(f"gas.{key}: unknown key; {cure}")
    return {key: plain(value) for key, value in table.items() if value is not None}


def stated_gases(tables: Mapping[str, Any]) -> list[Gas]:
    """The gas of a file's tables; or several, if one key has a list of values."""
    table = _table(tables)
    if type(dim := whole(table.pop("dim", None))) is not int or dim not in (1, 2, 3):
        raise InputError("gas.dim: give the number of dimensions, as 1, 2 or 3 without quotes")
    further = {key: table.pop(key) for key in systems.KEYS if key in table}
    if len(kinds := [key for key in _INTERACTIONS if key in table]) != 1:
        raise InputError("gas.beta_mu: give exactly one of that and gas.t_over_t_fermi")
    allowed, others = _INTERACTIONS[kinds[0]], [key for key in table if key not in kinds]
    if len(others) != 1 or others[0] not in allowed:
        raise InputError(
            f"gas.{(others or allowed)[0]}: with gas.{kinds[0]}, give the interaction as exactly "
            f"one of {', '.join(allowed)}"
        )
    given = {key: table[key] for key in (*kinds, *others)}
    lists = [key for key, value in given.items() if isinstance(value, list | tuple)]
    if len(lists) > 1 or any(not given[key] for key in lists):
        raise InputError(f"gas.{lists[-1]}: one key at most may be a list, and not an empty one")
    points = [given | {key: value} for key in lists for value in given[key]] or [given]
    values = [{"dim": dim} | {k: _number(k, v) for k, v in own.items()} for own in points]
    ground = _ground(further, dim, {own.get("t_over_t_fermi") == 0 for own in values})
    return list({gas.name: gas for own in values for gas in [_gas(own, ground)]}.values())


def _ground(table: Mapping[str, Any], dim: int, at_zero: set[bool]) -> systems.Ground | None:
    if len(at_zero) > 1:
        raise InputError(
            "gas.t_over_t_fermi: the ground state has other results than a warm gas; take 0 out of "
            "the list, and solve it by itself"
        )
    if at_zero == {True}:
        reach = _number("kf_effective_range", table.get("kf_effective_range", 0), "")
        return systems.stated_ground(table, dim, reach)
    for key in (key for key, value in table.items() if value):
        raise InputError(
            f"gas.{key}: goes with gas.t_over_t_fermi = 0; for a warm gas remove it, or write a "
            "job for `hpcfermi run`"
        )
    return None
