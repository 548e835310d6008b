"""What `check` and the scans ask of a geometry. The sampling needs none of it."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple


class Scale(NamedTuple):
    """One line of what `check` says about the physics of a job."""

    label: str
    value: float | str
    # What to hold the value against.
    note: str = ""


@dataclass(frozen=True)
class Scans:
    """The keys along which a scan can be fitted. None leaves that analysis out."""

    # The volume gives Δf, and a shell's cutoff the plateau test. A scan may link either key to its
    # companions, the further keys of the lattice.
    volume_key: str | None = None
    volume_companions: tuple[str, ...] = ()
    cutoff_key: str | None = None
    cutoff_companions: tuple[str, ...] = ()
    # How far the modes reach in momentum.
    cutoff: float = 0.0
    # The key that takes a lattice of fixed volume to the continuum, by raising its `cutoff`.
    continuum_key: str | None = None
    # The leading powers of 1/cutoff in an observable's error, or why there is no limit.
    continuum_powers: Sequence[int] | str = "this geometry has none"
    # How many of them a fit must have to be believed.
    needed_powers: int = 1
    # Lattices share a fit only if this is the same, as their errors are.
    continuum_family: str = ""
    # Whether the cutoff is too low for those powers to describe the error.
    is_far_from_continuum: bool = False
