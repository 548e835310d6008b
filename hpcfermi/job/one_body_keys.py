"""The keys of one-body terms: numbers for each axis or each site, and a user's own unit cell."""

import warnings
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Annotated, Any

import numpy as np
from pydantic import BeforeValidator

from hpcfermi.job.hints import choice_hint
from hpcfermi.job.schema import LARGEST, Key, Positive, whole
from hpcfermi.job.values import plain
from hpcfermi.support.arrays import Array
from hpcfermi.support.paths import user_path

_ROOT_3 = 3**0.5
# By name, the vectors of the cell and the positions of its sites.
LATTICES: dict[str, tuple[Any, Any]] = {
    "chain": ([[1]], [[0]]),
    "square": (np.eye(2), [[0, 0]]),
    "cubic": (np.eye(3), [[0, 0, 0]]),
    "triangular": ([[1, 0], [1 / 2, _ROOT_3 / 2]], [[0, 0]]),
    "honeycomb": ([[_ROOT_3, 0], [_ROOT_3 / 2, 3 / 2]], [[0, 0], [0, 1]]),
    "kagome": ([[2, 0], [1, _ROOT_3]], [[0, 0], [1, 0], [1 / 2, _ROOT_3 / 2]]),
}
_CELL_KEYS, _BOND_KEYS = ("vectors", "positions", "bonds", "energies"), ("sites", "cell", "hopping")


class Table(dict[str, Any]):
    """A table of a job file that is the value of one key. A job must have a hash."""

    def __hash__(self) -> int:  # type: ignore[override]
        return hash(tuple(self.items()))


def _numbers(value: Any, cure: str) -> Array:
    """A number, or lists of them that make an array."""
    try:
        array = np.array(value)
    except ValueError:
        raise ValueError(f"its rows differ in length; {cure}") from None
    if array.dtype.kind not in "iuf" or not array.size:
        raise ValueError(cure)
    if not (np.abs(array) <= LARGEST).all():
        raise ValueError("it holds NaN or infinity; every value must be finite")
    return array.astype(float)


def _tuples(value: Any) -> Any:
    return tuple(map(_tuples, value)) if isinstance(value := plain(value), list) else value


def _one_or_list(is_valid: Callable[[Any], bool], cure: str, kind: Any = float) -> Any:
    def checked(value: Any) -> Any:
        array = _numbers(value, cure)
        numbers = list(map(kind, array.ravel().tolist()))
        if array.ndim > 1 or not all(map(is_valid, numbers)):
            raise ValueError(cure)
        return tuple(numbers) if array.ndim else numbers[0]

    return Annotated[Any, BeforeValidator(checked)]


def _read_array(path: Path) -> Array:
    try:
        if path.suffix.lower() == ".npy":
            return np.load(path)
        with warnings.catch_warnings(action="ignore"):
            return np.loadtxt(path.read_text(encoding="utf-8-sig").replace(",", " ").splitlines())
    except OSError as error:
        raise ValueError(f"cannot read {path}: {error.strerror}") from None
    except (ValueError, EOFError) as error:
        raise ValueError(
            f"{path} is no table of numbers ({error}); save it with numpy.save, or as UTF-8 text "
            "with decimal points"
        ) from None


def _external(value: Any) -> Any:
    values = _read_array(user_path(value)) if isinstance(value, str | Path) else value
    cure = "give a real number for each site, as a list or as the name of a .npy or text file"
    return _tuples(np.atleast_1d(_numbers(values, cure)))


def _only(table: Any, keys: tuple[str, ...], what: str) -> None:
    if not isinstance(table, Mapping):
        raise ValueError(f"write {what} as a table with the keys {', '.join(keys)}")
    for key in table.keys() - {*keys}:
        raise ValueError(f"{what} has no key {key!r}, only {', '.join(keys)}")


def _bond(table: Any, dim: int, count: int) -> Table:
    _only(table, _BOND_KEYS, "a bond")
    cure = (
        f"a bond needs sites = [from, to], two of the cell's from 0 to {count - 1}, and may have "
        f"cell = {dim} whole number(s) of cells from the first to the second, and one hopping"
    )
    sites: Any
    sites, cell = (
        [whole(own) for own in np.atleast_1d(_numbers(table.get(key, default), cure)).tolist()]
        for key, default in (("sites", [0, 0] * (count == 1)), ("cell", [0] * dim))
    )
    hopping = _numbers(table.get("hopping", 0), cure)
    fits = len(sites) == 2 and len(cell) == dim and not hopping.ndim
    if not (fits and {*map(type, sites + cell)} == {int} and 0 <= min(sites) <= max(sites) < count):
        raise ValueError(cure)
    own = {"hopping": float(hopping)} if "hopping" in table else {}
    return Table(sites=tuple(sites), cell=tuple(cell), **own)


def _bonds(tables: Any, dim: int, count: int) -> tuple[Table, ...]:
    if not isinstance(tables, list | tuple) or not tables:
        raise ValueError("write bonds as a list, such as [{sites = [0, 1], cell = [1, 0]}]")
    bonds, seen = tuple(_bond(own, dim, count) for own in tables), set()
    for bond in bonds:
        sites, cell = bond["sites"], bond["cell"]
        named = f"the bond with sites = {list(sites)} and cell = {list(cell)}"
        if (sites, cell) == (back := (sites[::-1], tuple(-step for step in cell))):
            raise ValueError(f"{named} joins a site to itself; give such a term in energies")
        if (sites, cell) in seen:
            raise ValueError(f"{named} stands twice; list it once, as it acts in both directions")
        seen |= {(sites, cell), back}
    return bonds


def _lattice(value: Any) -> Any:
    if isinstance(value, str):
        if (word := value.strip().lower()) in LATTICES:
            return word
        listing = ", ".join(f'"{name}"' for name in LATTICES)
        raise ValueError(f"write one of {listing}, or a table{choice_hint(word, LATTICES)}")
    _only(value, _CELL_KEYS, "a lattice of your own")
    cure = "vectors needs one independent vector for each of 1 to 3 dimensions, as [[1, 0], [0, 1]]"
    vectors = _numbers(value.get("vectors"), cure)
    dim = len(np.atleast_1d(vectors))
    if vectors.shape != (dim, dim) or dim > 3 or np.linalg.cond(vectors) > 1e8:
        raise ValueError(cure)
    cure = (
        f"positions needs {dim} Cartesian coordinate(s) for each site of the cell, as a list each"
    )
    positions = _numbers(value.get("positions", [[0] * dim]), cure)
    if positions.shape[1:] != (dim,):
        raise ValueError(cure)
    table = Table(vectors=_tuples(vectors), positions=_tuples(positions))
    if "bonds" in value:
        table["bonds"] = _bonds(value["bonds"], dim, len(positions))
    if "energies" in value:
        cure = f"energies needs a number for each of the cell's {len(positions)} site(s)"
        if (energies := _numbers(value["energies"], cure)).shape != (len(positions),):
            raise ValueError(cure)
        table["energies"] = _tuples(energies)
    return table


Cells = _one_or_list(
    lambda count: type(count) is int and 1 <= count <= 10**9,
    "write a whole number from 1 up, or a list with one for each axis",
    whole,
)
Hopping = _one_or_list(lambda _: True, "write a number t, or a list [t, t′, …], without quotes")
Trap = _one_or_list(
    lambda own: own >= 0, "write a frequency ω ≥ 0, or a list with one for each axis"
)
Lattice = Annotated[Any, BeforeValidator(_lattice)]
# Those that the Hubbard model and the full gas share.
ONE_BODY_KEYS = {
    "fermions.mass_ratio": Key(Positive, 1.0),
    "fermions.external": Key(Annotated[Any, BeforeValidator(_external)], None),
}
